"""Huber, total-variation and HDTV denoising in one to three coupled dimensions."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from napari_hubertv.penalties.spec import HDTV, Penalty
from napari_hubertv.result import Progress, Report, Result
from napari_hubertv.tasks import inputs
from napari_hubertv.tasks.channel import Channel
from napari_hubertv.tasks.gaps import fill_nan
from napari_hubertv.tasks.geometry import check_geometry
from napari_hubertv.tasks.running import each_channel, run_channels, run_fields, settled


def denoise(
    image: ArrayLike,
    *,
    penalty: str = "huber",
    strength: float | Sequence[float] | str = "auto",
    delta: float | Sequence[float] | str = "auto",
    filters: str = "difference",
    solver: str = "auto",
    noise: str = "gaussian",
    weights: ArrayLike | None = None,
    spacing: Sequence[float] | None = None,
    axes: Sequence[int] | None = None,
    channel_axis: int | None = None,
    alpha: bool = False,
    bounds: tuple[float | None, float | None] | None = None,
    nan_policy: str = "raise",
    tol: float = 0.02,
    max_iter: int = 2000,
    callback: Callable[[Progress], object] | None = None,
) -> Result:
    """Remove noise from an image or volume, keeping its edges.

    Finds the x that minimises::

        Σ ½ weights (x − image)²  +  strength · R(x)

    With H(s, δ) = s²/2δ for |s| ≤ δ and |s| − δ/2 beyond, R sums H over the forward differences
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
        ``"poisson"`` fits gain, offset and read noise, and weighs each sample by the noise at its
        brightness. ``"auto"`` does so if the noise is found to grow with brightness.
    weights : array, optional
        Positive inverse variances, broadcast to the image's shape.
    spacing : sequence of float, optional
        The voxel size, for all axes or for the coupled ones. A difference along an axis is
        multiplied by min(spacing)/spacing[axis].
    axes : sequence of int, optional
        The one to three axes to couple; the others are solved independently. By default, the
        last three that are longer than 1, less the channel axis.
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

    Returns
    -------
    Result
        Its ``image`` has double precision if the input has, and single otherwise. Its
        ``report.error_bound`` bounds the RMS distance to the exact minimiser, in the image's units.

    References
    ----------
    J. Xu, F. Noo and B. M. W. Tsui, "A direct algorithm for optimization problems with the Huber
    penalty", IEEE Transactions on Medical Imaging 37(1), 2018.

    Y. Hu, S. Ramani and M. Jacob, "A fast majorize minimize algorithm for higher degree total
    variation regularization", IEEE International Symposium on Biomedical Imaging, 2013.

    Examples
    --------
    >>> clean = np.zeros((16, 64, 64))
    >>> clean[4:12, 16:48, 16:48] = 1
    >>> result = denoise(np.random.default_rng(0).normal(clean, 0.2))
    >>> result.report.converged, bool(np.std(result.image - clean) < 0.04)
    (True, True)
    """
    started = time.perf_counter()
    values = image if isinstance(image, np.ndarray) else inputs.loaded(image)
    parts = 2 if values.dtype.kind == "c" and penalty in HDTV else 1
    shape = values.shape
    source = inputs.check_image(
        np.stack([values.real, values.imag], axis=-1) if parts == 2 and shape else values,
        "image",
        nan_policy,
    )
    geometry = check_geometry(shape, axes, channel_axis, spacing, alpha)
    inputs.check_penalty(penalty, filters, [shape[axis] for axis in geometry.axes])
    geometry = replace(geometry, shape=source.values.shape, strips=penalty in HDTV, parts=parts)
    spec = Penalty(penalty, geometry.scales, filters, parts)
    _check_solver(solver, spec)
    inputs.check_choice(noise, "noise", ("gaussian", "poisson", "auto"))
    inputs.check_stopping(tol, max_iter, callback)
    limits = inputs.check_bounds(bounds)
    if parts == 2 and (bounds is not None or noise != "gaussian"):
        raise ValueError("A complex image has no bounds and no shot noise. Leave both at default.")
    filled, gaps = fill_nan(source, nan_policy, geometry.axes, geometry.channel_axis)
    sources = geometry.images(filled)
    strengths = inputs.check_per_channel(strength, "strength", len(sources))
    deltas = inputs.check_per_channel(delta, "delta", len(sources))
    spread = None
    if weights is not None:
        weights = inputs.check_weights(weights)
        spread = inputs.check_broadcast(weights, "weights", shape, "sample")
        spread = spread if parts == 1 else np.broadcast_to(spread[..., None], geometry.shape)

    channels = []
    views = zip(sources, *map(geometry.optional_channels, (spread, gaps)), strict=True)
    for index, (each, trust, missing) in enumerate(views):
        channels.append(Channel(each, trust, geometry, spec, limits, missing))
        channels[-1].prepare(noise, strengths[index], deltas[index], solver)
    result, run = run_channels(channels, geometry, source, tol, max_iter, callback)

    solvers = sorted({channel.solver for channel in channels})
    errors = [c.error_bound(iterate) for c, iterate in zip(channels, run.latest, strict=True)]
    if solvers == ["exact"]:
        run.stop_reason = "exact"
    report = Report(
        task="denoise",
        solver="+".join(solvers),
        parameters={
            "penalty": penalty,
            **each_channel(channels, geometry, "strength", "delta"),
            "filters": filters,
            "solver": solvers[0] if solvers in (["admm"], ["primal_dual"]) else solver,
            "noise": settled([channel.noise_model for channel in channels], noise),
            "weights": inputs.describe(weights),
            **geometry.describe(),
            "bounds": None if bounds is None else [b if math.isfinite(b) else None for b in limits],
            "nan_policy": nan_policy,
            "tol": float(tol),
            "max_iter": int(max_iter),
        },
        error_bound=math.hypot(*errors) / math.sqrt(len(errors)),
        **run_fields(channels, run, started),
    )
    return Result(result, report)


def _check_solver(solver: str, penalty: Penalty) -> None:
    inputs.check_choice(solver, "solver", ("auto", "primal_dual", "admm"))
    if (penalty.is_hdtv and solver != "auto") or (penalty.isotropic and solver == "admm"):
        raise ValueError(
            f"solver={solver!r} cannot handle penalty={penalty.name!r}. "
            "Use solver='auto', or penalty='huber'."
        )
