"""Make one channel ready to solve: find its haze, mend it, and measure it if need be."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...core import Array, CheckedImage, Context, Geometry, inputs, report_progress
from ...core.progress import current_watcher, watching
from ...core.sources import Box, lengths_of, whole_box
from ...estimation.measured_noise import MeasuredNoise
from ...estimation.missing_data import PADDED, is_padded
from ...estimation.normalisation import Normalisation
from ...estimation.stripes import find_stripes
from ...penalties.registry import PENALTIES
from ...solvers.driver import drive
from ..channels import ChannelOf
from .channel import DeconvolutionChannel
from .gains import Gains, bin_factor, find_gains, some_planes, within
from .haze import Haze, SplitPsf
from .measuring import Measured, Settings, measure
from .observation import Censoring, Observation

GRAIN, GRAIN_WITH_HAZE = 1.5, 3  # times the noise. A haze from binned pixels leaves some too.
MOST_STRENGTH = 1e5  # of the range
FAR_BRIGHTER = 6  # times another image's range. Beyond it, shared regions begin to differ.
NOT_ALIKE = (
    f"This image and the one that the recipe was made on differ over {FAR_BRIGHTER}-fold in range, "
    "so faint structures beside the bright parts may not come out alike. To "
    "compare such structures, crop the bright parts away first."
)
SAME_SCALE = 0.05
STAGE = "Finding the haze"


@dataclass(frozen=True)
class WholeChannel:
    """What the parts of one channel of one image share."""

    psf: Array
    """If there is a haze, only the core."""
    psf_widths: list[float]
    haze: Haze | None = None
    of_haze: Measured | None = None
    sampled: Sequence[Box] = ()
    """Where the blocks of a large image's sample lie."""
    censoring: Censoring | None = None
    """Once the image or its sample has been looked at."""
    gains: Gains = field(default_factory=Gains)
    is_masked: bool = False
    """Whether a few planes show padding, which binning must then leave out."""

    def haze_over(self, geometry: Geometry, box: Box | None) -> Array | None:
        return None if self.haze is None else self._arranged(self.haze.over, geometry, box)

    def gains_over(self, factors: Sequence[Array], geometry: Geometry, box: Box | None) -> Array:
        def over(part: Box, channel_axis: int | None) -> Array:
            lengths = [1 if a == channel_axis else n for a, n in enumerate(lengths_of(part))]
            return np.broadcast_to(np.float32(within(factors, part)), lengths)

        return self._arranged(over, geometry, box)

    def _arranged(
        self, over: Callable[[Box, int | None], Array], geometry: Geometry, box: Box | None
    ) -> Array:
        """As a channel of data that are the whole image, a ``box`` of it, or its sample. See
        `Context`."""
        if box is None:
            channel = None if geometry.channel_axis is None else geometry.channel_axis - 1
            values = np.stack([over(each, channel) for each in self.sampled])
        else:
            values = over(box or whole_box(geometry.shape), geometry.channel_axis)
        return replace(geometry, shape=values.shape, alpha=False).channels(values)[0]


def with_gains(
    whole: WholeChannel,
    read: Callable[[Box], Array],
    binned: Callable[[int, bool], Array],
    geometry: Geometry,
    index: int,
    asked: Settings,
    context: Context,
) -> WholeChannel:
    """``read`` gives a part of the image, and ``binned`` that channel binned by a factor."""
    planes = list(map(read, some_planes(geometry, index)))
    flat = np.stack(
        [np.moveaxis(p, geometry.axes[-1], -1).reshape(1, -1, geometry.lengths[-1]) for p in planes]
    )
    steps = np.abs(np.diff(np.nan_to_num(flat[flat != 0].astype(float))))
    is_masked = bool(steps.size) and is_padded(np.nan_to_num(flat), float(np.median(steps)))
    small = binned(factor, is_masked) if (factor := bin_factor(geometry)) else None
    gains = find_gains(geometry, planes, small, whole.psf, asked.background or 0.0)
    context.warnings += gains.warnings
    return replace(whole, gains=gains, is_masked=is_masked)


def with_haze(
    whole: WholeChannel,
    split: SplitPsf | None,
    binned: Callable[[int, bool], Array],
    geometry: Geometry,
    asked: Settings,
    stored: Measured | None,
) -> WholeChannel:
    """Deconvolve the channel, ``binned`` by a factor, with the whole PSF.

    The haze is a part of the data, not of the smoothing, so its settings are always automatic.
    """
    if split is None:
        return whole
    values = binned(split.factor, whole.is_masked)
    if whole.gains:
        values = whole.gains.divided(values, whole.gains.binned(geometry.axes[1:], split.factor))
    source = inputs.check_image(values, "image", "omit")
    z, y, x = geometry.spacing
    steps = (z, y * split.factor, x * split.factor)
    coarse = replace(
        geometry, shape=source.values.shape, spacing=steps, alpha=False, time_axis=None
    )
    asked = asked._replace(strength=None, delta=None, noise="auto", tol=0.15, max_iter=1000)
    asked = asked._replace(refine=False, penalty=PENALTIES["hdtv2"].over(coarse.scales))
    small, outer = WholeChannel(split.coarse, [float(split.factor)]), current_watcher()
    stored = stored and stored.haze
    stored = stored if stored and stored.serves(asked, small.psf_widths) else None
    report_progress(STAGE)
    with watching(lambda stage, done: outer and outer(STAGE, done if stage == "Solving" else None)):
        channel, _ = prepare(ChannelOf(source, coarse, 0), asked, small, stored, Context())
        stopping, planned = (asked.tol, asked.max_iter), [channel.planned]
        _, history = drive([channel.iterates()], *stopping, planned=planned)
    light = coarse.as_image(channel.blurred_by(coarse.packed_kernel(split.coarse_rest)))
    haze = Haze(light, geometry.axes[1:], split.factor, history.stop_reason, channel.is_cut_off())
    return replace(whole, psf=split.core, haze=haze, of_haze=channel.with_course(history, 0))


def prepare(
    of: ChannelOf, asked: Settings, whole: WholeChannel, stored: Measured | None, context: Context
) -> tuple[DeconvolutionChannel, WholeChannel]:
    """With what is ``stored`` of the whole image or of another, nothing is measured again."""
    given = of.read(stored.median if stored else None)
    if gains := whole.gains:
        factors = whole.gains_over((*gains.planes, *gains.seams), of.geometry, context.box)
        values = gains.divided(given.source.values, factors)
        given = given._replace(
            source=CheckedImage(values, float(values.min()), float(values.max()))
        )
    units = Normalisation.of(given.source, stored.effective_sigma if stored else 0.0)
    observed = Observation(given, whole.psf, units, asked.dtype)
    if gains.seams:
        observed.seams = whole.gains_over(gains.seams, of.geometry, context.box)
    report_progress("Measuring the noise")
    frames = of.geometry.frames
    noise = stored.noise if stored else MeasuredNoise.of(*observed.unpacked, units, frames)
    if context.scope != "part":
        if stored:
            context.warnings += noise.misfit(*observed.unpacked, units, stored.data_term)
            if max(spans := (stored.span, given.source.span)) > FAR_BRIGHTER * min(spans):
                context.warnings.append(NOT_ALIKE)
            context.warnings += _other_scale(stored, whole.psf)
        context.warnings += [each.warning for each in find_stripes(observed.unpacked[0])]
        saturation = stored.saturation if stored else np.inf
        whole = replace(whole, censoring=observed.find_censoring(noise.model.sigma, saturation))
    assert whole.censoring is not None
    observed.mend(noise, whole.censoring)

    haze = whole.haze_over(of.geometry, context.box)
    measured = stored or measure(observed, noise, asked, whole.psf_widths, haze, whole.of_haze)
    if stored and haze is not None:
        observed.remove_haze(haze)
    channel = DeconvolutionChannel(observed, measured, asked)
    if context.scope != "part" and channel.strength > MOST_STRENGTH * units.scale:
        raise ValueError(
            f"strength is {channel.strength:g}, so far beyond the image's range that rounding "
            f"would swamp the data. Use 'auto', or under {MOST_STRENGTH * units.scale:.1g}."
        )
    context.warnings.extend(_warnings(observed, measured, asked))
    return channel, whole


def _other_scale(stored: Measured, psf: Array) -> Iterator[str]:
    """Each plane of a widefield PSF holds as much light, so its peak falls as it gets more."""
    if stored.psf_peak and abs((factor := stored.psf_peak / float(psf.max())) - 1) > SAME_SCALE:
        yield (
            f"The same specimen comes out {factor:.2f} times as bright here as in the image that "
            "the recipe was made on, since the PSF gathers light from a stack of another size. To "
            "compare intensities, divide by that, or give both the same number of planes."
        )


def _warnings(observed: Observation, measured: Measured, asked: Settings) -> Iterator[str]:
    if observed.padded is not None:
        yield PADDED
    grain = (GRAIN if measured.haze is None else GRAIN_WITH_HAZE) * measured.noise.model.sigma
    if observed.saturated is None and 0 < grain < measured.effective_sigma:
        yield (
            "The image has finer grain than this PSF explains, so it was sharpened less. The "
            "PSF may be too wide, or the image resampled."
        )
    if asked.nonnegative is None and measured.levels.signed:
        yield "The image falls below the background, so negative values were allowed."
