"""What the package knows of a penalty Σ H(derivatives of x, δ), with H the Huber function."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple, Self

from ..core import Array

Denoiser = Literal["primal_dual", "admm", "descent"]
Filters = Literal["difference", "spline"]

LARGEST_OVERLAP = {1: 4096, 2: 256, 3: 64}  # by the number of coupled axes


class ProxSettings(NamedTuple):
    """For an outer solver, which with fewer steps can circle without settling."""

    solver: Denoiser
    steps: int
    step_length: float | None = None


class CtConstants(NamedTuple):
    strength: float
    """In units of the noise of one pixel's back projection."""
    coupled: float
    """What that is multiplied by if the slices are coupled."""
    delta: float


class MriConstants(NamedTuple):
    """Fitted on four images with 1 and 8 coils, accelerations of 3 to 6, and noise of 1 and 6 % of
    the peak."""

    strength: float
    """In units of the noise of Aᴴb."""
    delta: float
    """In units of the noise of k-space."""


@dataclass(frozen=True, kw_only=True)
class Penalty(ABC):
    """The registry holds one of each, and `over` gives a copy for an image's axes."""

    solver: ClassVar[Denoiser]
    """The one that denoises with it, whatever the image."""
    trial_deltas: ClassVar[Sequence[float]]
    """Those that the automatic choice tries, in noise levels."""

    name: str
    title: str
    """For a menu."""
    degree: int
    of_length: bool = False
    """Whether H is taken of the derivatives' joint length, rather than of each on its own."""
    takes_splines: bool = False
    prox: ProxSettings
    mri: MriConstants
    ct: CtConstants | None = None
    """None if it is not offered for CT."""

    scales: tuple[float, ...] = ()
    """What a difference along each coupled axis is multiplied by. They are an image's last axes."""
    filters: Filters = "difference"
    parts: int = 1
    """2 if the first half of an image's batch holds real parts, and the second imaginary ones."""

    @abstractmethod
    def directions(self) -> tuple[Array, Array]:
        """The unit vectors that derivatives are taken along, and the weight of each."""

    @abstractmethod
    def usual_strengths(self) -> tuple[float, float]:
        """For denoising, in noise levels: the first to try, and the most that is usual."""

    def over(
        self, scales: Sequence[float], filters: Filters = "difference", parts: int = 1
    ) -> Self:
        if filters == "spline" and not self.takes_splines:
            raise ValueError(f"filters='spline' is for HDTV, not {self.name!r}. Use 'difference'.")
        return replace(self, scales=tuple(scales), filters=filters, parts=parts)

    @property
    def isotropic(self) -> bool:
        return self.of_length and len(self.scales) > 1

    @property
    def separable(self) -> bool:
        """Whether it is a sum over lines, each of which can be solved exactly."""
        return False

    def overlap(self, strength: float, stiffness: float) -> float:
        """How many of the finest voxels its effect spans, for a ``strength`` in noise levels and a
        ``stiffness`` of strength over delta."""
        # Total variation flattens a patch until the noise within outweighs the pull on its border.
        dimensions = len(self.scales)
        flat = {1: 16 + 24 * strength**2, 2: 16 * strength, 3: 14 * strength**1.3}[dimensions]
        if self.degree > 1:  # It bends more readily.
            flat = 3 + (2 if dimensions > 1 else 8) * strength
        # Below delta it is quadratic, and its effect fades by e in every so many voxels.
        fading = stiffness ** (0.5 / self.degree)
        return float(min(flat, 2 + 5 * self.degree * fading, LARGEST_OVERLAP[dimensions]))
