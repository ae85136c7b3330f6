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
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module(f"{__name__}.tasks.{name}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
