"""Huber, total-variation and HDTV denoising in one to three coupled dimensions."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...core import Context, Solution, check_geometry, inputs, report_progress
from ...core.measured import as_json, from_json
from ...core.parameters import ArrayArgument, Callback, MaxIter, NanPolicy, PerChannel, Stored, Tol
from ...estimation.noise import NoiseChoice
from ...penalties.base import Filters, Penalty
from ...penalties.registry import PENALTIES, PenaltyName
from ...solvers.driver import drive
from ..channels import MEASURED_ANEW, ChannelOf, agreed, assemble, each_channel, refining_progress
from .measuring import NO_NOISE, Measured, Settings
from .preparation import prepare

NOT_REFINED = (
    "The result was not refined, since no noise was found beside the image's range of values. "
    "If it is noisy, replace any extreme values first."
)


def denoise(
    context: Context,
    /,
    image: ArrayLike,
    *,
    penalty: PenaltyName = "huber",
    strength: PerChannel = "auto",
    delta: PerChannel = "auto",
    filters: Filters = "difference",
    solver: Literal["auto", "primal_dual", "admm"] = "auto",
    noise: NoiseChoice = "gaussian",
    weights: ArrayArgument | None = None,
    spacing: Sequence[float] | None = None,
    axes: Sequence[int] | None = None,
    channel_axis: int | None = None,
    alpha: bool = False,
    bounds: tuple[float | None, float | None] | None = None,
    nan_policy: NanPolicy = "raise",
    tol: Tol = 0.02,
    max_iter: MaxIter = 2000,
    callback: Callback = None,
    remove_hot_pixels: bool = False,
    remove_stripes: bool = False,
    refine: bool = False,
    time_axis: int | None = None,
    measured: Stored = None,
) -> Solution:
    """Remove noise from an image or volume, keeping its edges.

    Finds the x that minimises::

        Σ ½ weights (x − image)²  +  strength · R(x)

    With H(s, δ) = s²/2δ for ``|s| ≤ δ`` and ``|s| − δ/2`` beyond, R sums H over the differences
    along each axis (``"huber"``), or over the lengths of the gradient (``"tv"``). Higher degree
    total variation (``"hdtv1"`` to ``"hdtv3"``) sums the mean of H over the derivatives of that
    degree in all directions, or with ``_iso``, H of their RMS.

    Parameters
    ----------
    image : array
        With any number of axes, and real unless the penalty is HDTV. It is never rescaled,
        clipped or written to.
    penalty : {"huber", "tv", "hdtv1", "hdtv2", "hdtv3", "hdtv1_iso", "hdtv2_iso", "hdtv3_iso"}
        ``"hdtv2"`` suits filaments, membranes and gentle shading, and takes longer.
    strength, delta : "auto", number, or a number for each channel
        In the image's units. A larger ``strength`` smooths more. Steps smaller than ``delta`` are
        rounded off and larger ones kept; 0 gives exact total variation. ``"auto"`` estimates the
        noise and minimises an estimate of the squared error, for each channel.
    filters : {"difference", "spline"}
        HDTV's derivatives: finite differences, or Hu's B-spline filters.
    solver : {"auto", "primal_dual", "admm"}
        Both reach the same minimiser; ``"admm"`` needs ``penalty="huber"``, and HDTV ``"auto"``.
    noise : {"gaussian", "poisson", "auto"}
        ``"gaussian"`` treats all samples alike. ``"poisson"`` fits gain, offset and read noise, and
        weighs each sample by the noise at its brightness. ``"auto"`` takes whichever leaves the
        smaller estimated error. All three allow for noise that is correlated or rounded.
    weights : array, optional
        Positive inverse variances, broadcast to the image's shape.
    spacing : sequence of float, optional
        The voxel size, for all axes or for the coupled ones. A difference along an axis is
        multiplied by min(spacing)/spacing[axis].
    axes : sequence of int, optional
        The one to three axes to couple; the others are solved independently. By default, the
        last three that are longer than 1, less the axes of channels and time.
    channel_axis : int, optional
        An axis whose entries each get their own noise estimate, strength and delta.
    alpha : bool
        Whether the last channel is opacity, as in RGBA. It is then copied as it is.
    bounds : (lower, upper), optional
        Limits on the result, None for none: ``(0, None)`` forbids negative values.
    nan_policy : {"raise", "omit"}
        ``"omit"`` takes NaN for a missing sample, which the result fills in.
    tol : float
        Stop once the duality gap proves that the distance to the exact minimiser is at most this
        fraction of the distance to ``image``: roughly, this fraction of the noise.
    max_iter : int
        Stop after this many iterations, converged or not.
    callback : callable, optional
        Called with a `Progress` after each iteration. Return True to stop.
    remove_hot_pixels : bool
        First replace each sample that stands alone, far above what the noise explains, by the
        median of its neighbours. A real spot that is only one pixel wide would go too.
    remove_stripes : bool
        First subtract the offsets of whole rows or columns, if any are found.
    refine : bool
        For the best quality, go on to filter the data locally, with x as a guide to what is signal.
        It takes a few times as long. ``strength`` still sets how much is smoothed.
    time_axis : int, optional
        The axis of a time-lapse's frames. Each frame is then refined with the help of the others,
        whatever ``refine`` says. Motion is followed, and changes in brightness are kept.
    measured : dict, optional
        What an earlier run measured, from its report. The noise and the automatic
        values are then that image's, so that both are treated alike. If this image's noise is
        clearly another, there is a warning.

    Returns
    -------
    Result
        Its ``image`` has double precision if the input has, and single otherwise. Its
        ``report.error_bound`` bounds the RMS distance to the exact minimiser, in the image's units.
        A refined image minimises nothing, so it has none; the rest of its report is of the first
        stage.

    References
    ----------
    J. Xu, F. Noo and B. M. W. Tsui, "A direct algorithm for optimization problems with the Huber
    penalty", IEEE Transactions on Medical Imaging 37(1), 2018.

    Y. Hu, S. Ramani and M. Jacob, "A fast majorize minimize algorithm for higher degree total
    variation regularization", IEEE International Symposium on Biomedical Imaging, 2013.

    M. Lebrun, A. Buades and J.-M. Morel, "A nonlocal Bayesian image denoising algorithm", SIAM
    Journal on Imaging Sciences 6(3), 2013.

    P. Arias and J.-M. Morel, "Video denoising via empirical Bayesian estimation of space-time
    patches", Journal of Mathematical Imaging and Vision 60, 2018.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_hubertv as hv
    >>> clean = np.zeros((16, 64, 64))
    >>> clean[4:12, 16:48, 16:48] = 1
    >>> result = hv.denoise(np.random.default_rng(0).normal(clean, 0.2))
    >>> result.report.converged, bool(np.std(result.image - clean) < 0.04)
    (True, True)
    """
    values = image if isinstance(image, np.ndarray) else inputs.loaded(image)
    directional = PENALTIES[penalty].solver == "descent"
    parts, shape = 2 if values.dtype.kind == "c" and directional else 1, values.shape
    reals = np.stack([values.real, values.imag], axis=-1) if parts == 2 and shape else values
    source = inputs.check_image(reals, "image", nan_policy)
    geometry = check_geometry(shape, axes, channel_axis, spacing, alpha, time_axis)
    refine = refine or time_axis is not None
    geometry = replace(geometry, shape=source.values.shape, strips=directional, parts=parts)
    spec = PENALTIES[penalty].over(geometry.scales, filters, parts)
    _check_penalty(spec, solver, geometry.lengths)
    limits = inputs.check_bounds(bounds)
    needs_reals = bounds is not None or noise != "gaussian" or remove_hot_pixels or remove_stripes
    if parts == 2 and needs_reals:
        raise ValueError(
            "A complex image has no bounds, shot noise, hot pixels or stripes. Leave those "
            "arguments at their defaults."
        )
    count = geometry.channel_count
    strengths = inputs.check_per_channel(strength, "strength", count)
    deltas = inputs.check_per_channel(delta, "delta", count)
    spread = None
    if weights is not None:
        weights = inputs.check_weights(weights)
        spread = inputs.check_broadcast(weights, "weights", shape, "sample")
        spread = spread if parts == 1 else np.broadcast_to(spread[..., None], geometry.shape)
    rest = (remove_hot_pixels, remove_stripes, refine, parts == 1, geometry.frames > 1)
    by_channel = zip(strengths, deltas, geometry.optional_channels(spread), strict=True)
    settings = [Settings(spec, *each, noise, solver, limits, *rest) for each in by_channel]

    # Measure.
    stored = from_json(measured, Measured)
    serving: Sequence[Measured | None] = stored
    serves = len(stored) == count and all(map(Measured.serves, stored, settings))
    serves &= not any(each.noise and each.noise.is_out_of_scale(source) for each in stored)
    if not serves and context.scope != "part":
        serving = [None] * count
        if settings[0].needs_noise and any(each.noise for each in stored):
            context.warnings.append(MEASURED_ANEW)
    pairs = enumerate(zip(settings, serving, strict=True))
    prepared = [
        prepare(ChannelOf(source, geometry, index), *pair, context) for index, pair in pairs
    ]
    channels = [each.channel for each in prepared]
    if context.scope == "sample" and prepared[0].striping is not None:
        context.shared = [each.striping for each in prepared if context.box == ()]
    if None in strengths and not any(channel.strength for channel in channels):
        context.warnings.append(NO_NOISE)
    if refine and any(channel.strength and not channel.can_refine for channel in channels):
        context.warnings.append(NOT_REFINED)

    # Restore.
    stopping, render = (tol, max_iter, callback), partial(assemble, channels, geometry, source)
    # The solvers are not kept, so that their memory is free again before the output needs it.
    last, history = drive([each.iterates() for each in channels], *stopping, render, context)
    images = [iterate.image for iterate in last]
    refine &= any(channel.can_refine for channel in channels) and history.stop_reason != "callback"
    if refine and not context.only_measures:
        for index, channel in enumerate(channels):
            if channel.can_refine:
                progress = refining_progress(index, count)
                images[index] = channel.refine(images[index], context.box, progress)

    # Check.
    checks = []
    if context.checks and all(channel.measured.noise for channel in channels):
        report_progress("Checking")
        each = zip(channels, images, context.gains_db[-len(channels) :], strict=True)
        checks = [channel.check(image, context, gain) for channel, image, gain in each]
    for channel in channels:
        channel.release()
    result = render(*images)

    solvers = sorted({channel.solver for channel in channels})
    errors = [channel.error_bound(iterate) for channel, iterate in zip(channels, last, strict=True)]
    if solvers == ["exact"]:
        history.stop_reason = "exact"
    used_as = {
        **each_channel(channels, geometry, "strength", "delta"),
        **geometry.describe(),
        "solver": solvers[0] if solvers in (["admm"], ["primal_dual"]) else solver,
        "noise": agreed([channel.measured.data_term for channel in channels], noise),
        "bounds": None if bounds is None else [b if math.isfinite(b) else None for b in limits],
        "refine": refine,
        "time_axis": geometry.time_axis,
        "measured": as_json([channel.measured for channel in channels]),
    }
    noises = [each.noise for each in prepared if each.noise]
    error_bound = None if refine else math.hypot(*errors) / math.sqrt(len(errors))
    return Solution(result, "+".join(solvers), history, used_as, noises, error_bound, check=checks)


def _check_penalty(penalty: Penalty, solver: str, lengths: list[int]) -> None:
    if solver not in ("auto", penalty.solver) and not penalty.separable:
        raise ValueError(
            f"solver={solver!r} cannot handle penalty={penalty.name!r}. "
            "Use solver='auto', or penalty='huber'."
        )
    if penalty.filters == "spline" and any(1 < length <= penalty.degree for length in lengths):
        raise ValueError(
            f"filters='spline' needs {penalty.degree + 1} samples along each coupled axis, but "
            f"their lengths are {lengths}. Use filters='difference'."
        )
