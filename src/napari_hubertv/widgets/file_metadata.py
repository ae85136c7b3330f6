"""Give a layer what its file says, and the reader that opened it dropped."""

import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple

import napari
import numpy as np
from napari.layers import Image
from napari.utils.notifications import show_warning

from ..core.axes import CHANNEL, TIME
from ..io.ct.scan_folder import is_plain_folder
from ..io.images.folder import planes_in
from ..io.images.model import ImageMetadata
from ..io.images.reading import is_image_file, open_file, read_images, rearranged, value_calibration
from ..io.layer_data import ADOPTED, WARNINGS, channel_record, layer_record
from ..io.lazy import Entry, as_dask
from ..io.units import is_uncalibrated
from . import layers
from .view import keeping_view, show_space

_adopted = weakref.WeakSet[Image]()  # A layer's metadata may be replaced, and a copy has no entry.


def adopt_file_metadata(viewer: napari.Viewer, layer: Image) -> None:
    """Once, and never over what the user or another reader has set."""
    path = str(layer.source.path or "")
    if layer in _adopted or ADOPTED in layer.metadata or not (path and layers.is_image(layer)):
        return
    _adopted.add(layer)
    layer.metadata[ADOPTED] = True
    if not is_image_file(path) or (is_plain_folder(path) and not planes_in(path)):
        return
    try:
        _correct_data(layer, path)
        found = _find(path, layers.full_resolution(layer), layer.name)
    except FileNotFoundError:
        return
    except (OSError, ValueError) as error:
        show_warning(str(error))
        layer.metadata[WARNINGS] = [str(error)]
        return
    if found is None:
        return
    stated, record, axes = found
    layer.metadata = record | layer.metadata
    if stated.contrast_limits and isinstance(layer, Image) and _has_default_contrast(layer):
        layer.contrast_limits = stated.contrast_limits
    # Always by the same layer, or the correction would be made again for each file.
    with keeping_view(viewer, next(filter(layers.is_image, viewer.layers), layer)):
        _adopt_axes(layer, stated, {own: axis for own, axis in axes.items() if own < layer.ndim})
    show_space(viewer, layer)


def _correct_data(layer: Image, path: str) -> None:
    """Other readers take planes as they come, and values as they are stored."""
    stored = layer.data
    if layer.source.reader_plugin == "napari" and (ours := rearranged(path, stored)):
        layer.data = as_dask(ours.data)
        layer.axis_labels = ours.metadata.axis_labels
    elif stored.dtype in (np.uint8, np.uint16) and (table := value_calibration(path)) is not None:
        layer.data = table[np.asarray(stored)]
    if isinstance(layer, Image) and layer.data.dtype.kind != stored.dtype.kind:
        layer.reset_contrast_limits_range()
        layer.reset_contrast_limits()


def _adopt_axes(layer: Image, stated: ImageMetadata, axes: dict[int, int]) -> None:
    labels, units = list(layer.axis_labels), list(layer.units)
    scale, translate = list(layer.scale), list(layer.translate)
    untouched = set(scale) == {1} and not any(translate) and all(map(is_uncalibrated, units))
    for own, axis in axes.items():
        if axis >= len(stated.axis_labels):  # A colour axis, opened as a plain one
            labels[own] = labels[own] if layers.is_label(labels[own]) else "c"
            continue
        if stated.axis_labels[axis] and not layers.is_label(labels[own]):
            labels[own] = stated.axis_labels[axis]
        if untouched:
            scale[own], translate[own] = stated.scale[axis], stated.translate[axis]
        # Other readers often give the scale, but not its unit.
        if is_uncalibrated(units[own]) and np.isclose(scale[own], stated.scale[axis]):
            units[own] = stated.units[axis]
    wanted = {"axis_labels": labels, "units": units, "scale": scale, "translate": translate}
    for name, values in wanted.items():
        if list(getattr(layer, name)) != values:
            setattr(layer, name, values)


def _has_default_contrast(layer: Image) -> bool:
    fresh = Image(layer.data, multiscale=layer.multiscale, rgb=layer.rgb)
    return bool(np.allclose(layer.contrast_limits, fresh.contrast_limits, atol=0))


class _Part(NamedTuple):
    """An image of a file, or one of its channels."""

    data: Any
    stated: ImageMetadata
    record: dict[str, Any]
    """For the metadata of its layer."""


def _find(
    path: str, data: Any, name: str
) -> tuple[ImageMetadata, dict[str, Any], dict[int, int]] | None:
    """The part of the file that a layer shows, and its axis for each of the layer's."""
    matched = ((part, _matching_axes(part.stated, tuple(data.shape))) for part in _parts(path))
    if not (fitting := [(part, axes) for part, axes in matched if axes is not None]):
        return None
    if len(fitting) > 1:  # Their values tell them apart.
        fitting.sort(key=lambda each: not (each[0].stated.name and each[0].stated.name in name))
        row = _middle_row(data)
        for part, axes in fitting:
            if np.array_equal(_middle_row(part.data), row, equal_nan=True):
                return part.stated, part.record, axes
    part, axes = fitting[0]
    if len(fitting) > 1:
        part.stated.channels = []
        return part.stated, layer_record(part.stated), axes
    return part.stated, part.record, axes


def _parts(path: str) -> Iterator[_Part]:
    whole = open_file(path)
    has_positions = any("position" in each.metadata.axis_labels for each in whole)
    separate = read_images(path) if has_positions else []
    for number, image in enumerate((*whole, *separate)):
        stated = image.metadata
        yield _Part(image.data, stated, layer_record(stated))
        if (axis := stated.channel_axis) is not None and not stated.rgb:
            for index in range(stated.shape[axis]):
                record = channel_record(stated, index, f"{path}:{number}")
                yield _Part(Entry(image.data, axis, index), stated.at(axis, index), record)


def _matching_axes(stated: ImageMetadata, shape: tuple[int, ...]) -> dict[int, int] | None:
    """Readers add and drop axes of length 1, and some put the others in the order t, c, z."""
    if shape == stated.shape:
        return dict(enumerate(range(len(shape))))
    own = [axis for axis, length in enumerate(shape) if length > 1]
    theirs = [axis for axis, length in enumerate(stated.shape) if length > 1]
    rank = [{TIME: 0, CHANNEL: 2 if stated.rgb else 1}.get(role, 2) for role in stated.roles]
    for order in (theirs, sorted(theirs, key=rank.__getitem__)):
        if [shape[axis] for axis in own] == [stated.shape[axis] for axis in order]:
            return dict(zip(own, order, strict=True))
    return None


def _middle_row(array: Any) -> Any:
    box = [slice(length // 2, length // 2 + 1) for length in array.shape[:-1]]
    return np.asarray(array[*box, slice(0, array.shape[-1])]).ravel()
