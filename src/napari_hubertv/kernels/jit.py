"""The compiler settings that all kernels share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from . import numba_internals

Reals = NDArray[np.floating[Any]]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(
    *, vectorised: bool = False, allocates: bool = False, inner: bool = False
) -> Callable[[Function], Function]:
    """Compile a function on first use, keep it on disk, and run it without the GIL.

    A ``vectorised`` kernel may have its sums reordered, and must be given no NaN and no arrays
    that overlap. Infinity keeps its meaning. Only a kernel that ``allocates`` arrays counts
    references to them. Overlap tests and reference counts would each be paid for on every row.
    An ``inner`` kernel can be called only by others, which spares compiling its Python interface.
    """
    fastmath = {"contract", "reassoc", "nnan", "nsz"} if vectorised else {"contract"}
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}

    def decorate(function: Function) -> Function:
        if numba_internals.are_usable():
            tuned = numba_internals.njit(function, vectorised, allocates, inner, **options)
            return cast(Function, tuned)
        try:
            return cast(Function, numba.njit(function, cache=True, **options))
        except RuntimeError:  # There is nowhere to keep it.
            return cast(Function, numba.njit(function, **options))

    return decorate
