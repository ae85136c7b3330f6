"""A call of a task, as a widget's controls describe it, and where each result came from."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from napari.layers import Image

from napari_hubertv.monitor import announce
from napari_hubertv.result import Result
from napari_hubertv.tiling.entry import solve_now


@dataclass(frozen=True)
class Call:
    task: str
    arguments: dict[str, Any]
    load: Callable[[], tuple[Any, dict[str, Any]]]
    """Gives the data, and arguments that are slow to read. It touches no control or layer."""

    def __call__(self, **changes: Any) -> Result:
        announce("Preparing (slower the first time)")
        data, more = self.load()
        return solve_now(self.task, data, **{**self.arguments, **more, **changes})


class Origin(NamedTuple):
    source: weakref.ref[Image]
    call: Call


ORIGINS: weakref.WeakKeyDictionary[Image, Origin] = weakref.WeakKeyDictionary()
"""By result. It is not in the layer's metadata, which napari copies and writers save."""
