"""Huber, total-variation and HDTV restoration, as plain functions and as napari widgets.

Only the names in ``__all__`` are public. The tasks load on first use, so that importing the
package loads neither numba nor Qt.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from napari_hubertv.result import PACKAGE_VERSION as __version__  # noqa: F401
from napari_hubertv.result import Progress, Report, Result

if TYPE_CHECKING:
    from napari_hubertv.tasks.deconvolve import deconvolve
    from napari_hubertv.tasks.denoise import denoise
    from napari_hubertv.tasks.reconstruct_ct import reconstruct_ct
    from napari_hubertv.tasks.reconstruct_dynamic import reconstruct_dynamic
    from napari_hubertv.tasks.reconstruct_mri import reconstruct_mri
    from napari_hubertv.tasks.smooth import smooth
    from napari_hubertv.tiling.store import write_ome_zarr

__all__ = [
    "Progress",
    "Report",
    "Result",
    "deconvolve",
    "denoise",
    "reconstruct_ct",
    "reconstruct_dynamic",
    "reconstruct_mri",
    "smooth",
    "write_ome_zarr",
]

_DIVISIBLE = ("smooth", "denoise", "deconvolve", "reconstruct_ct")


def __getattr__(name: str) -> Any:
    if name in __all__:
        module = "tiling.store" if name == "write_ome_zarr" else f"tasks.{name}"
        function = getattr(import_module(f"{__name__}.{module}"), name)
        if name in _DIVISIBLE:
            function = import_module(f"{__name__}.tiling.entry").dividing(function)
        return globals().setdefault(name, function)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
