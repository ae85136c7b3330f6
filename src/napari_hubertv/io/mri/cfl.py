"""BART's pairs of files: sizes as text in .hdr, and column-major complex64 values in .cfl."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..files import FilePath, replacing
from ..layer_data import ROLE, LayerData, complex_layer, looks_like_kspace, trajectory_layer
from .model import LabelledArray

_NAMED = {0: "x", 1: "y", 2: "z", 3: "coil", 4: "map", 5: "echo", 10: "t", 13: "slice"}
AXES = [_NAMED.get(index, f"dimension {index}") for index in range(16)]
VALUE = np.dtype("<c8")


def pair(path: FilePath) -> tuple[Path, Path]:
    header, body = (".HDR", ".CFL") if Path(path).suffix.isupper() else (".hdr", ".cfl")

    def existing(suffix: str) -> Path:
        usual, other = (Path(path).with_suffix(each) for each in (suffix, suffix.swapcase()))
        return other if other.exists() and not usual.exists() else usual

    return existing(header), existing(body)


def read(path: FilePath) -> LabelledArray:
    """Without axes of length 1. The coils come first, and the rest slowest first."""
    header, body = pair(path)
    try:
        sizes = _sizes(header)
        if (found := body.stat().st_size) != (needed := VALUE.itemsize * math.prod(sizes)):
            raise ValueError(f"its header calls for {needed} bytes, but it has {found}")
        values = np.fromfile(body, VALUE).astype(np.complex64, copy=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{body} cannot be read: {error}. It needs its own {header.name} beside it, both whole."
        ) from None
    kept = [index for index, size in enumerate(sizes) if size > 1]
    kept = sorted({*kept, *[0, 1] * (len(kept) < 2)}, reverse=True)  # A layer needs two axes.
    values, axes = values.reshape([(*sizes, 1)[index] for index in kept]), [AXES[i] for i in kept]
    if "coil" in axes:
        values = np.moveaxis(values, axes.index("coil"), 0)
        axes.insert(0, axes.pop(axes.index("coil")))
    return LabelledArray(values, tuple(axes))


def _sizes(header: Path) -> list[int]:
    with open(header, encoding="utf-8-sig", errors="replace") as file:
        lines = file.read(1 << 16).splitlines()
    words = next((line.split() for line in lines if line.strip() and line[0] != "#"), [])
    if not 0 < len(words) <= len(AXES) or not all(w.isdecimal() and int(w) for w in words):
        raise ValueError(f"{header.name} does not begin with a list of sizes")
    return [int(word) for word in words]


def read_layer(path: str) -> LayerData:
    values, axes = read(path)
    if axes[-1] == "x" and values.shape[-1] == 3 and values.ndim > 2 and not values.imag.any():
        points = values.real[..., ::-1]  # BART's trajectories are (kx, ky, kz).
        layer = trajectory_layer(points if points[..., 0].any() else points[..., 1:])
    elif kspace := looks_like_kspace(values):
        layer = complex_layer(values, [f"k{a}" if a in AXES[:3] else a for a in axes], kspace)
    else:
        layer = complex_layer(values, axes)
        if "coil" in axes:
            layer[1]["metadata"][ROLE] = "maps"
    layer[1]["name"] = Path(path).stem
    return layer


def write(path: FilePath, values: Any, labels: Sequence[str]) -> list[str]:
    """Axes go where BART expects those ``labels``. Old files stay whole until the new ones are."""
    places = _places(labels)
    sizes = [values.shape[places.index(i)] if i in places else 1 for i in range(len(AXES))]
    text = f"# Dimensions\n{' '.join(map(str, sizes))}\n".encode()
    ordered = np.ascontiguousarray(np.transpose(values, np.argsort(places)[::-1]), VALUE)
    header, body = pair(path)
    with replacing(header) as new_header, replacing(body) as new_body:
        new_header.write_bytes(text)
        new_body.write_bytes(ordered.data)
    return [str(body), str(header)]


def _places(labels: Sequence[str]) -> list[int]:
    """Axes of other names fill the free places of space, from the last, and then time's."""
    names = [label[1:] if label in ("kx", "ky", "kz") else label for label in labels]
    named = [AXES.index(n) if n in AXES and names.count(n) == 1 else None for n in names]
    free = (index for index in (0, 1, 2, *range(10, 16), *range(5, 10)) if index not in named)
    return [next(free) if place is None else place for place in reversed(named)][::-1]


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """napari's writer. A layer that keeps a complex array is saved as that."""
    metadata, labels = attributes["metadata"], list(attributes["axis_labels"])
    values = np.asarray(metadata.get("complex", data[0] if attributes["multiscale"] else data))
    if "trajectory" in metadata:
        padding = [(0, 0)] * (values.ndim - 1) + [(0, 3 - values.shape[-1])]
        values = np.pad(values[..., ::-1], padding)
    return write(path, values, labels + ["colour"] * (values.ndim - len(labels)))
