"""The compiler settings that all kernels share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler import Compiler
from numpy.typing import NDArray

from napari_hubertv.kernels.cache import keep_on_disk

Reals = NDArray[np.floating[Any]]
Function = TypeVar("Function", bound=Callable[..., Any])


class _NoAliasCompiler(Compiler):
    """Promises that array arguments do not overlap, as ``restrict`` does in C."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def kernel(
    *, vectorised: bool = False, allocates: bool = False, inner: bool = False
) -> Callable[[Function], Function]:
    """Compile a function on first use, keep it on disk, and run it without the GIL.

    A ``vectorised`` kernel may have its sums reordered, and must be given no NaN and no arrays
    that overlap. Infinity keeps its meaning. Only a kernel that ``allocates`` arrays counts
    references to them. Overlap tests and reference counts would each be paid for on every row.
    An ``inner`` kernel can be called only by others, which spares compiling its Python interface.
    """
    compiler = numba.njit(
        nogil=True,
        error_model="numpy",
        fastmath={"contract", "reassoc", "nnan", "nsz"} if vectorised else {"contract"},
        pipeline_class=_NoAliasCompiler if vectorised else Compiler,
        _nrt=allocates,
        no_cpython_wrapper=inner,
        no_cfunc_wrapper=True,
    )

    def decorate(function: Function) -> Function:
        keep_on_disk(dispatcher := compiler(function))
        return cast(Function, dispatcher)

    return decorate
