"""Resolution by Fourier correlation, of two exposures or of a source split in two."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from napari.layers import Image

from ...core import Array, Context
from ...core.gauge import portion
from ...estimation import measurements
from ...io.recipes import Recipe
from ...tasks.registry import TASKS
from ..components.plan import ORIGINS, made_from
from .measuring import Measurement, Target

BOX = (32, 256, 256)  # voxels around the crosshair
SPLIT = "Each half is like half the exposure."
ONE_HALF = "For the result, one half was restored."
FLATTERED = "Both are restored, which can flatter the figure. Split the source for a safer one."
SHARED_NOISE = (
    "These share their noise, or only one is restored, which would flatter the figure. "
    "Choose two exposures, or split the source."
)

Work = Callable[[], Measurement]


def of_exposures(
    pair: Sequence[Image], targets: Sequence[Target], place: Array, in_3d: bool
) -> Work:
    restored = ["hubertv" in each.metadata for each in pair]
    origins = [made_from(each) or each for each in pair]
    if origins[0] is origins[1] or restored[0] != restored[1]:
        raise ValueError(SHARED_NOISE)
    first, second = (each.volume for each in targets)
    if not np.allclose(first.extent, second.extent) or any(first.lengths != second.lengths):
        raise ValueError("Two exposures must have the same voxels. Choose another pair.")

    def work() -> Measurement:
        boxes = [_box(each, place, in_3d)[0] for each in targets]
        if np.array_equal(boxes[0], boxes[1], equal_nan=True):
            raise ValueError(SHARED_NOISE)
        return _correlated({"The two exposures": boxes}, targets[0], [FLATTERED] * restored[0])

    return work


def of_halves(pair: Sequence[Image], targets: Sequence[Target], place: Array, in_3d: bool) -> Work:
    if "hubertv" in pair[0].metadata:
        raise ValueError("A restored image cannot be split. Choose the raw one as the source.")
    source = targets[0]
    restore = _restorer(pair[1], source) if "hubertv" in pair[1].metadata else None

    def work() -> Measurement:
        # A plane is restored with its neighbours, as the result was.
        box, z = _box(source, place, in_3d or restore is not None)
        pairs = {source.name: (halves := list(measurements.split_in_two(box)))}
        if restore is not None:
            # Two restored halves would also share the detail that the method makes up.
            pairs[targets[-1].name] = [restore(halves[0]), halves[1]]
        if not in_3d:
            pairs = {name: [each[z : z + 1] for each in two] for name, two in pairs.items()}
        return _correlated(pairs, source, [SPLIT, *[ONE_HALF] * (restore is not None)])

    return work


def _box(target: Target, place: Array, in_3d: bool) -> tuple[Array, int]:
    """The (z, y, x) voxels around a place, and which of their planes it lies in."""
    lengths, index = target.volume.lengths, np.rint(target.volume.index_of(place))
    sides = np.minimum(np.multiply(BOX, (in_3d, 1, 1)).clip(1), lengths)
    first = np.clip(index - sides // 2, 0, lengths - sides)
    return target.read(first, first + sides - 1)[0], int(np.clip(index - first, 0, sides - 1)[0])


def _correlated(
    pairs: Mapping[str, Sequence[Array]], like: Target, remarks: list[str]
) -> Measurement:
    """Each pair is two (z, y, x) images with independent noise."""
    curves, lines, unit = [], [], like.volume.unit
    for name, images in pairs.items():
        first, second = (each[0] if len(each) == 1 else each for each in images)
        frequencies, curve = measurements.fourier_correlation(
            first, second, like.volume.spacing[-first.ndim :].tolist()
        )
        if (period := measurements.resolution(frequencies, curve)) > 0:
            found = f"{period:.3g} {unit}"
        elif curve[0] > measurements.THRESHOLD:
            found = "finer than the pixels show"
        else:
            found = "none, as they are unrelated"
        kind = "ring" if first.ndim == 2 else "shell"
        lines.append(f"{name}: the resolution by {kind} correlation is {found}.")
        curves.append(curve)
    return Measurement(
        "\n".join([*lines, " ".join(remarks)]).strip(),
        [f"frequency, 1/{unit.removesuffix('s')}", *pairs],
        list(zip(frequencies, *curves, strict=True)),
        "correlation",
        [(0, frequencies[-1], measurements.THRESHOLD)],
    )


def _restorer(result: Image, source: Target) -> Callable[[Array], Array] | None:
    """It does to a (z, y, x) part of one channel what made the ``result``, choosing anew what was
    automatic. None if that is not known."""
    recipe, origin = Recipe.of(result.metadata["hubertv"]), ORIGINS.get(result)
    is_known = recipe.task in TASKS and "axes" in recipe.arguments
    if not is_known or (recipe.needs and origin is None):
        return None
    arguments = recipe.adapting().arguments
    arguments |= {name: origin.call.arguments[name] for name in recipe.needs if origin}
    arguments |= dict.fromkeys(arguments.keys() & {"channel_axis", "time_axis", "weights"})
    arguments |= {"strength": "auto", "delta": "auto", "alpha": False}
    volume, channel = source.volume, source.volume.measured_channel(source.frame)
    for name in ("psf", "background"):
        if isinstance(values := arguments.get(name), list):
            arguments[name] = values[min(channel, len(values) - 1)]
    axes = [axis for axis in volume.space if axis is not None]

    def restore(half: Array) -> Array:
        ordered = (half if len(axes) == 3 else half[0]).transpose(np.argsort(axes))
        whole = np.expand_dims(ordered, [a for a in range(len(volume.shape)) if a not in axes])
        with portion(0, 0):
            image = TASKS[recipe.task].run(whole, arguments, Context()).image
        in_order = image.reshape(ordered.shape).transpose(np.argsort(np.argsort(axes)))
        return np.asarray(in_order.reshape(half.shape))

    return restore
