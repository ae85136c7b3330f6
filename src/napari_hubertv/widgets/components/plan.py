"""A run as a panel's controls describe it: the call of a task, and how its result is shown."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import napari
import numpy as np
from napari.layers import Image

from ...core import Arguments, Array, Result, Task, report_progress
from ...core.result import history_of
from ...core.sources import Box
from ...tiling.dispatch import solve_now
from .. import layers

Settings = dict[str, Any]
"""Arguments for ``add_image``."""

PLAIN_AXES: dict[str, list[Any]] = {
    "scale": [1.0] * 3,
    "translate": [0.0] * 3,
    "units": ["pixel"] * 3,
    "axis_labels": ["z", "y", "x"],
}
"""The settings that have a value for each axis, for axes that the source does not have."""


Load = Callable[[], tuple[Any, Arguments]]
"""Gives the data, and arguments that are slow to read. It touches no control or layer."""


def loaded(data: Any) -> Load:
    """For data that need no preparing."""
    return lambda: (data, {})


@dataclass(frozen=True)
class Call:
    task: Task[...]
    arguments: Arguments
    load: Load
    warnings: Sequence[str] = ()
    """About the source, for the report."""
    region: Box | None = None
    """The part of the result that is wanted."""

    def __call__(self, **changes: Any) -> Result:
        report_progress("Preparing (slower the first time)")
        data, more = self.load()
        arguments = self.arguments | more | changes
        return solve_now(self.task, data, arguments, self.warnings, self.region)


class Origin(NamedTuple):
    source: weakref.ref[Image]
    call: Call


ORIGINS: weakref.WeakKeyDictionary[Image, Origin] = weakref.WeakKeyDictionary()
"""By result. It is not in the layer's metadata, which napari copies and writers save."""


def made_from(layer: Image | None) -> Image | None:
    origin = None if layer is None else ORIGINS.get(layer)
    return None if origin is None else origin.source()


@dataclass(frozen=True)
class Plan:
    call: Call
    settings: Settings
    scan: Image | None = None
    """The source, if the result lies in another space. The viewer then turns from it."""
    trial: Callable[..., Result] | None = None
    """In place of ``call``, a part of it that is quick enough to sweep."""
    as_layer_data: Callable[[Array], Array] = np.asarray
    before_adding: Callable[[Result, Settings], object] = lambda *_: None
    """It may change the settings, or add layers that are to lie under the result."""
    after_adding: Callable[[Result, Settings], object] = lambda *_: None

    def settings_for(self, shown: Array) -> Settings:
        settings = dict(self.settings)
        if "contrast_limits" not in settings:
            low, high = np.quantile(layers.thinned(shown), (0.001, 0.999)).tolist()
            settings |= {"contrast_limits": (low, high)} if low < high else {}
        if (missing := shown.ndim - settings["rgb"] - len(settings["scale"])) > 0:
            settings |= {key: settings[key] + plain[-missing:] for key, plain in PLAIN_AXES.items()}
        return settings

    def add_layer(
        self,
        viewer: napari.Viewer,
        result: Result,
        shown: Array,
        settings: Settings,
        origin: Origin | None = None,
    ) -> Image:
        """``shown`` is the layer's data, or an overview of the ``data`` among the ``settings``."""
        source = origin and origin.source()
        history = [] if source is None else history_of(source.metadata.get("hubertv"))
        report = replace(result.report, history=history)
        metadata = {"hubertv": report.to_dict(), **settings.get("metadata", {})}
        settings = {"data": shown} | settings | {"metadata": metadata}
        self.before_adding(result, settings)
        layer = Image(**settings)
        if origin is not None:
            ORIGINS[layer] = origin  # before any widget hears of the layer
        viewer.add_layer(layer)
        low, high = layer.contrast_limits
        layer.contrast_limits_range = (min(low, shown.min()), max(high, shown.max()))
        if source is not None and source.blending == layer.blending == "additive":
            source.visible = False  # Its noise would be added to the result on the screen.
        if self.scan is not None:
            if self.scan in viewer.layers:
                self.scan.visible = False  # It would show around the result.
            layers.bring_into_view(viewer, layer)
        self.after_adding(result, settings)
        return layer


class Planner(Protocol):
    def __call__(self, layer: Image, trial: bool = False) -> Plan:
        """Read the controls and layers now. A ``trial`` is for a sweep."""
