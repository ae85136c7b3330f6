"""Make one channel ready to solve: load it, mend it, and measure it if need be."""

from typing import Any, NamedTuple

from ...core import Context
from ...estimation.normalisation import Normalisation
from ..channels import ChannelOf
from .channel import DenoisingChannel
from .defects import Striping, count_hot_pixels, find_striping
from .measuring import Measured, Settings, choose_amounts, measure, measure_noise, typical_weight
from .working_copy import WorkingCopy

UNDECIDED = (
    "The image has a fine grain that could be either noise or the specimen's own. Compare the "
    "result with the source, and change the strength if too much or too little grain is gone."
)


class Prepared(NamedTuple):
    channel: DenoisingChannel
    striping: Striping | None
    """None if defects were not looked for."""
    noise: dict[str, Any]
    """For the report. Empty if it was not measured."""


def prepare(of: ChannelOf, asked: Settings, stored: Measured | None, context: Context) -> Prepared:
    """With what is ``stored`` of the whole image or of another, nothing is measured again."""
    geometry, index = of.geometry, of.number
    if stored and not geometry.order:  # A lone sample has nothing to be smoothed with.
        stored = Measured(stored.median, stored.typical_weight)
    given = of.read(stored.median if stored else None)
    weight = (stored.typical_weight or 1.0) if stored else typical_weight(asked.weights)
    warm = None if context.warm_starts is None else context.warm_starts[index]
    units = Normalisation.of(given.source, stored.sigma if stored else 0.0)
    copy = WorkingCopy(given, units, asked.weights, weight, warm)

    # A part looks for defects if the whole did, so that the report has their number.
    searches = asked.mends and (asked.needs_noise or context.shared is not None)
    striping = _remove_stripes(copy, asked, index, context) if searches else None
    noise = stored.noise if stored else measure_noise(copy) if asked.needs_noise else None
    defects: dict[str, Any] = {}
    if noise and striping is not None:
        count = count_hot_pixels(copy, noise, context.core, asked.remove_hot_pixels)
        defects = {"hot_pixels": count, **striping.describe()}
    if noise:
        copy.find_levels(noise.model)
    measured, gain = (
        (_adopt(copy, stored, context), None) if stored else measure(copy, noise, asked)
    )
    amounts = choose_amounts(copy, measured, asked)
    channel = DenoisingChannel(copy, measured, asked, amounts[:2])
    context.gains_db.append(gain if amounts[:2] == measured.best_amounts else amounts.gain_db)

    if noise is None and context.scope == "sample":  # The overlap of tiles depends on it.
        noise = measure_noise(copy)
    if noise and noise.model.undecided and asked.strength is None:
        context.warnings.append(UNDECIDED)
    data_term = measured.data_term.replace("auto", "gaussian")
    described = noise.model.describe(data_term, geometry.lengths) if noise else {}
    return Prepared(channel, striping, described | defects)


def _adopt(copy: WorkingCopy, stored: Measured, context: Context) -> Measured:
    """Leave ``copy`` as `measure` left the first image's."""
    if stored.noise and context.scope != "part":
        context.warnings += stored.noise.misfit(*copy.unpacked, copy.units, stored.data_term)
    if stored.noise and stored.mean_deviation:
        copy.follow_noise(stored.noise.model, stored.mean_deviation)
    return stored


def _remove_stripes(copy: WorkingCopy, asked: Settings, index: int, context: Context) -> Striping:
    """Or warn of them. Blocks from all over a large volume cannot tell the offsets of its lines,
    so each of its tiles finds its own."""
    if context.box and context.shared:
        striping: Striping = context.shared[index].within(context.box)
    else:
        striping = find_striping(copy, asked.remove_stripes)
    copy.subtract(list(striping.offsets))
    context.warnings += [each.warning for each in striping.found if not asked.remove_stripes]
    return striping
