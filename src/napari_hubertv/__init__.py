"""Huber, total-variation and HDTV restoration, as plain functions and as napari widgets.

Only the names in ``__all__`` are public; ``__init__.pyi`` lists them. They load on first use, so
that importing the package loads neither numba nor Qt.
"""

import lazy_loader

from .core.result import PACKAGE_VERSION as __version__  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
