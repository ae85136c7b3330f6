"""The layout and attributes of OME-Zarr 0.4, which is the version that the most programs read."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pint

from ...core.axes import OTHER
from ..files import FilePath
from ..units import in_unit
from .model import KEY, ImageMetadata, ome_letters

ORDER = "TCZYX"
KINDS = {"T": "time", "C": "channel"}
COARSEST = 512  # pixels along y and x
# The usual ones of those that the format allows. Any other is converted to the third.
UNITS = {
    "space": ("angstrom", "nanometer", "micrometer", "millimeter", "centimeter", "meter"),
    "time": ("microsecond", "millisecond", "second", "minute", "hour", "day"),
}


def library() -> Any:
    try:
        import zarr
    except ImportError:
        raise ValueError(
            "OME-Zarr needs the zarr package. Install it, or this package's 'large' extra."
        ) from None
    return zarr


def is_store(path: FilePath) -> bool:
    return any(Path(path, name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


class Pyramid:
    """The levels that an image is stored as. The format fixes the order of its axes."""

    def __init__(self, metadata: ImageMetadata) -> None:
        extra = int(metadata.rgb)
        labels = metadata.axis_labels + ["colour"] * extra
        letters = ome_letters(labels, metadata.shape)
        self.order = sorted(range(len(letters)), key=lambda axis: ORDER.index(letters[axis]))
        """The image's axis for each stored one."""
        self.letters = "".join(self.arranged(letters))
        self._metadata = replace(
            metadata,
            shape=tuple(self.arranged(metadata.shape)),
            axis_labels=self.arranged(labels),
            scale=self.arranged(metadata.scale + [1.0] * extra),
            units=self.arranged(metadata.units + ["pixel"] * extra),
            translate=self.arranged([*metadata.translate, *[0.0] * len(letters)]),
        )
        self.shapes = [tuple(self.arranged(metadata.shape))]
        self.halvings: list[tuple[int, ...]] = []
        """What each level's lengths are divided by to give the next."""
        space = [axis for axis, letter in enumerate(self.letters) if letter in "ZYX"]
        sizes = np.array(self._metadata.spacing(space))
        while max(self.shapes[-1][-2:]) > COARSEST and len(self.shapes) < 10:
            # Planes that are far apart are merged only once the pixels have grown as large.
            halved = [
                axis in space and length > 1 and (axis in space[-2:] or sizes[0] < 1.5 * sizes[-1])
                for axis, length in enumerate(self.shapes[-1])
            ]
            self.halvings.append(tuple(1 + int(each) for each in halved))
            self.shapes.append(tuple(np.floor_divide(self.shapes[-1], self.halvings[-1]).tolist()))
            sizes *= np.take(self.halvings[-1], space)

    def arranged(self, values: Sequence[Any]) -> list[Any]:
        return [values[axis] for axis in self.order]

    def attributes(self, name: str, report: dict[str, Any], overview: Any) -> dict[str, Any]:
        """``overview`` is some of each stored channel, to set its contrast by."""
        metadata, axes, has_custom_axis = self._metadata, [], False
        scale, shift = np.array(metadata.scale, float), np.array(metadata.translate, float)
        for axis, (letter, unit) in enumerate(zip(self.letters, metadata.units, strict=True)):
            axes.append({"name": letter.lower(), "type": (kind := KINDS.get(letter, "space"))})
            if metadata.roles[axis] == OTHER and letter in "TC" and not has_custom_axis:
                # The format allows one such axis, in place of that of the channels.
                has_custom_axis = letter == "C" or "C" not in self.letters
                if has_custom_axis:
                    axes[-1] |= {"name": metadata.axis_labels[axis], "type": OTHER}
            stated, allowed = str(pint.Unit(unit)), UNITS.get(kind, ())
            if stated in allowed:
                axes[-1]["unit"] = stated
            elif allowed and (factor := in_unit(1, unit, allowed[2])):
                axes[-1]["unit"] = allowed[2]
                scale[axis], shift[axis] = factor * scale[axis], factor * shift[axis]
        datasets = []
        for level, factors in enumerate(np.cumprod([[1] * len(axes), *self.halvings], axis=0)):
            moves = {"scale": scale * factors, "translation": shift + scale * (factors - 1) / 2}
            steps = [{"type": key, key: values.tolist()} for key, values in moves.items()]
            datasets.append({"path": str(level), "coordinateTransformations": steps})
        image = {"version": "0.4", "name": name, "type": "mean", "axes": axes, "datasets": datasets}
        ours = {"format_version": 1, "report": report, "contrast_limits": metadata.contrast_limits}
        if OTHER in metadata.roles:
            ours["axis_labels"] = metadata.axis_labels
        if not metadata.channels:
            return {"multiscales": [image], KEY: ours}
        ours["channels"] = metadata.described_channels()
        return {"multiscales": [image], "omero": {"channels": self._looks(overview)}, KEY: ours}

    def _looks(self, overview: Any) -> list[dict[str, Any]]:
        axis, looks = self._metadata.channel_axis, []
        for index, channel in enumerate(self._metadata.channels):
            values = np.nan_to_num(overview if axis is None else np.take(overview, index, axis))
            low, high = float(values.min()), float(values.max())
            window = {"min": low, "max": high, "start": low, "end": high}
            colour = (channel.colour[1:] or "ffffff").upper()
            looks.append({"label": channel.name, "color": colour, "window": window, "active": True})
        return looks
