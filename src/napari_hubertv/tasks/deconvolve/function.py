"""Deconvolution with HDTV, TV or Huber regularisation, in one to three dimensions."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import Context, Solution, inputs, report_progress
from ...core.measured import as_json
from ...core.parameters import (
    ArrayArgument,
    Auto,
    Callback,
    MaxIter,
    NanPolicy,
    PerChannel,
    Stored,
    Tol,
)
from ...estimation.noise import NoiseChoice
from ...penalties.base import Filters
from ...penalties.registry import PenaltyName
from ...solvers.driver import drive
from ..channels import MEASURED_ANEW, ChannelOf, agreed, assemble, each_channel, refining_progress
from .haze import binned, psf_widths, split_psf
from .measuring import Settings, by_channel, usable
from .preparation import WholeChannel, prepare, with_gains, with_haze
from .psf_axes import AXIS_ARGUMENTS, MatchedPsf, match_axes

CUT_OFF = (
    "The specimen goes on beyond the first or last plane. A widefield stack cannot show how much "
    "of its haze came from there, so intensities may be too high, by a third or more. To measure "
    "them, record on until the specimen is out of focus on both sides."
)


def deconvolve(
    context: Context,
    /,
    image: ArrayLike,
    psf: ArrayArgument | Mapping[str, Any] | Sequence[ArrayLike | Mapping[str, Any]],
    *,
    penalty: PenaltyName = "hdtv2",
    strength: PerChannel = "auto",
    delta: PerChannel = "auto",
    filters: Filters = "difference",
    noise: NoiseChoice = "gaussian",
    background: PerChannel = 0.0,
    nonnegative: Auto | bool = "auto",
    adaptive: bool = True,
    spacing: Sequence[float] | None = None,
    psf_spacing: Sequence[float] | None = None,
    axes: Sequence[int] | None = None,
    channel_axis: int | None = None,
    alpha: bool = False,
    nan_policy: NanPolicy = "raise",
    tol: Tol = 0.15,
    max_iter: MaxIter = 500,
    callback: Callback = None,
    measured: Stored = None,
    refine: bool = False,
    time_axis: int | None = None,
    z_axis: int | None = None,
) -> Solution:
    """Undo a known blur, without amplifying the noise.

    Finds the x ≥ 0 that minimises::

        Σ ½ (psf ∗ x + background − image)²  +  strength · R(x)

    x reaches beyond the image, so a specimen that touches a face neither wraps around nor rings.
    The result is cropped to the image's shape. R is as in `denoise`. Hot pixels, which are far
    sharper than the PSF allows, are first replaced by their neighbours, and counted in the report.
    Zeros that clearly pad the image, as after deskewing, are not fitted, and stay zero.
    Saturated samples count as "at least this bright". The light that a deep PSF brings from far out
    of focus is first found on binned pixels, unless ``tol`` is under 0.005. Bleaching or flicker
    from plane to plane, and a mosaic's seams, are allowed for, with a warning.

    Parameters
    ----------
    image : array
        Real, with any number of axes. It is never written to.
    psf : array or dict, or a list with one for each channel
        The image of a point. It is freed of any camera offset, centred and normalised, and may
        have any size. Its axes are the last of the coupled ones, so a 2-D PSF deconvolves a stack
        plane by plane; of a 3-D PSF, a 2-D image takes the focal plane. It may also have a channel
        axis, where the image has it. A dict has the keywords of `make_psf`, and needs ``spacing``
        in µm.
    penalty : {"hdtv2", "hdtv1", "hdtv3", "hdtv1_iso", "hdtv2_iso", "hdtv3_iso", "tv", "huber"}
        As in `denoise`. ``"hdtv2"`` suits most fluorescent specimens.
    strength, delta : "auto", number, or a number for each channel
        In the image's units, as in `denoise`. ``"auto"`` chooses from the image's spectrum.
    filters : {"difference", "spline"}
        HDTV's derivatives: finite differences, or Hu's B-spline filters.
    noise : {"gaussian", "poisson", "auto"}
        ``"poisson"`` fits gain, offset and read noise, and replaces the squares by the Poisson
        likelihood. ``"auto"`` does so if the noise is found to grow with brightness.
    background : number, a number for each channel, or "auto"
        The level where there is no specimen, such as the camera's offset. The result is without
        it. ``"auto"`` takes the level of the darkest region.
    nonnegative : {"auto", True, False}
        Whether x ≥ 0. ``"auto"`` is True unless part of the image lies clearly below
        ``background``, as signed data do.
    adaptive : bool
        Weigh each voxel's term of R by its dimness in a first, linear estimate. This suits
        fluorescence; turn it off for dark objects on a bright ground, or for the plain penalty.
    spacing, psf_spacing : sequence of float, optional
        The voxel sizes of the image and of the PSF, in one unit. Given ``psf_spacing``, the PSF is
        resampled to the image's.
    axes : sequence of int, optional
        The one to three axes of space; the others are solved independently. By default, the last
        three that are longer than 1, less the channel axis.
    channel_axis : int, optional
        An axis whose entries each get their own noise estimate, strength and delta.
    alpha : bool
        Whether the last channel is opacity, as in RGBA. It is then copied as it is.
    nan_policy : {"raise", "omit"}
        ``"omit"`` takes NaN for a missing sample, which the result fills in.
    tol : float
        Stop once as many iterations again, at the present pace, would move the result by at most
        this fraction of its distance from ``image``.
    max_iter : int
        Stop after this many iterations, converged or not.
    callback : callable, optional
        Called with a `Progress` after each iteration. Return True to stop.
    measured : dict, optional
        What an earlier run measured, from its report. The noise, the brightness, the
        automatic values and the number of iterations are then that image's, so that both are
        treated alike. If this image's noise is clearly another, there is a warning.
    refine : bool
        For the best quality, go on to denoise the data with x as a guide to what is signal, and to
        undo their blur by a few steps of Richardson-Lucy. ``strength`` still sets how much is
        smoothed, and the convergence record is that of x.
    time_axis : int, optional
        The axis of a time-lapse's frames, which then help each other as in `denoise`. It implies
        ``refine``.
    z_axis : int, optional
        The image's axis that runs along the optical one, as in an xz scan. By default it is the
        first of three coupled axes, and two are taken for y and x.

    Returns
    -------
    Result
        Its ``image`` is float64 for float64 input, and float32 otherwise.

    References
    ----------
    Y. Hu, S. Ramani and M. Jacob, "A fast majorize minimize algorithm for higher degree total
    variation regularization", IEEE International Symposium on Biomedical Imaging, 2013.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_hubertv as hv
    >>> from scipy.ndimage import gaussian_filter
    >>> clean, point = np.zeros((64, 64)), np.zeros((25, 25))
    >>> clean[:, 28:31] = clean[:, 34:37] = point[12, 12] = 1
    >>> blurred = np.random.default_rng(0).normal(gaussian_filter(clean, 2.5), 0.05)
    >>> sharp = hv.deconvolve(blurred, gaussian_filter(point, 2.5)).image
    >>> bool(blurred[:, 32].mean() > 0.4), bool(sharp[:, 32].mean() < 0.15)
    (True, True)
    """
    arguments, source = dict(locals()), inputs.check_image(image, "image", nan_policy)
    matched = match_axes(source.values.shape, *(arguments[name] for name in AXIS_ARGUMENTS))
    geometry = matched.geometry
    settings = Settings.of(arguments, geometry.channel_count, geometry.scales)

    # Measure.
    stored, channels, wholes = by_channel(measured, len(settings), context), [], []
    for index, asked in enumerate(settings):
        report_progress("Preparing the PSF")
        whole = context.shared[index] if context.shared else _whole(matched, index, context)
        serving = usable(stored[index], asked, whole.psf_widths, context)
        if serving and context.scope == "whole" and serving.noise.is_out_of_scale(source):
            serving, context.warnings = None, [*context.warnings, MEASURED_ANEW]
        if not context.shared:
            small = partial(binned, geometry.channel(source.values, index), geometry.axes[1:])
            read = source.values.__getitem__
            whole = with_gains(whole, read, small, geometry, index, asked, context)
            split = split_psf(whole.psf, geometry.lengths) if asked.dtype == np.float32 else None
            whole = with_haze(whole, split, small, geometry, asked, serving)
        channel, whole = prepare(ChannelOf(source, geometry, index), asked, whole, serving, context)
        channels.append(channel)
        wholes.append(whole)
    context.shared = wholes

    # Restore.
    planned = [channel.planned for channel in channels]
    stopping, render = (tol, max_iter, callback), partial(assemble, channels, geometry, source)
    last, history = drive([c.iterates() for c in channels], *stopping, render, context, planned)
    images = [iterate.image for iterate in last]
    refine = settings[0].refine and history.stop_reason != "callback"
    if refine and not context.only_measures:
        for index, channel in enumerate(channels):
            images[index] = channel.refine(context.box, refining_progress(index, len(channels)))

    # Check.
    report_progress("Checking")
    checks = [channel.check(context) for channel in channels] if context.checks else []
    for channel, whole in zip(channels, wholes, strict=True):
        # Only a run on all planes can tell: the one that found the haze, or else this one.
        is_cut_off = not whole.haze and context.scope == "whole" and channel.is_cut_off()
        if is_cut_off or (whole.haze and whole.haze.is_cut_off):
            context.warnings.append(CUT_OFF)
        channel.release()
    result = render(*images)

    found = [channel.with_course(history, index) for index, channel in enumerate(channels)]
    found = [channel.measured for channel in channels] if context.only_measures else found
    if history.stop_reason == "tolerance":
        reasons = (whole.haze.stop_reason for whole in wholes if whole.haze)
        history.stop_reason = min(reasons, default="tolerance")
    used_as = {
        **({"psf": matched.optics} if matched.optics else {}),
        **each_channel(channels, geometry, "strength", "delta", "background"),
        **geometry.describe(),
        "noise": agreed([channel.measured.data_term for channel in channels], noise),
        "nonnegative": agreed([channel.nonnegative for channel in channels], nonnegative),
        "psf_spacing": None if psf_spacing is None else matched.spacing,
        "refine": refine,
        "time_axis": geometry.time_axis,
        "z_axis": matched.z_axis,
        "measured": as_json(found),
    }
    noises = [channel.describe_noise(context.core) for channel in channels]
    return Solution(result, "majorise", history, used_as, noises, check=checks)


def _whole(matched: MatchedPsf, index: int, context: Context) -> WholeChannel:
    psf = matched.prepared(index)
    context.warnings += matched.warnings(index, psf)
    return WholeChannel(psf, psf_widths(psf))
