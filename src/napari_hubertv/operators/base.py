"""What a solver needs of a forward model."""

from typing import Protocol

from ..core import Array


class LinearOperator(Protocol):
    def forward(self, images: Array, /) -> Array: ...

    def adjoint(self, data: Array, /) -> Array: ...


class NormalOperator(Protocol):
    """AᴴA, for an A that is cheaper to apply so than in two steps."""

    @property
    def power(self) -> Array:
        """Its diagonal in the Fourier basis of z, y and x, or a guess at that."""

    def normal(self, image: Array, /) -> Array: ...
