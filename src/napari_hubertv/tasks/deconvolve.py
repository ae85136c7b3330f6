"""Deconvolution with HDTV, TV or Huber regularisation, in one to three dimensions."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_hubertv.monitor import announce
from napari_hubertv.penalties.spec import Penalty
from napari_hubertv.result import Progress, Report, Result
from napari_hubertv.solvers.shared import found
from napari_hubertv.tasks import inputs
from napari_hubertv.tasks.blurred_channel import BlurredChannel, Request
from napari_hubertv.tasks.gaps import fill_nan
from napari_hubertv.tasks.geometry import check_geometry
from napari_hubertv.tasks.psf import prepare_psf
from napari_hubertv.tasks.psf_axes import Matched, looks_like_colour, match_psf
from napari_hubertv.tasks.running import each_channel, run_channels, run_fields, settled

Array = NDArray[Any]

FINEST_SINGLE_PRECISION_TOL = 0.005


def deconvolve(
    image: ArrayLike,
    psf: ArrayLike | Sequence[ArrayLike],
    *,
    penalty: str = "hdtv2",
    strength: float | Sequence[float] | str = "auto",
    delta: float | Sequence[float] | str = "auto",
    filters: str = "difference",
    noise: str = "gaussian",
    background: float | Sequence[float] | str = 0.0,
    nonnegative: bool | str = "auto",
    adaptive: bool = True,
    spacing: Sequence[float] | None = None,
    psf_spacing: Sequence[float] | None = None,
    axes: Sequence[int] | None = None,
    channel_axis: int | None = None,
    alpha: bool = False,
    nan_policy: str = "raise",
    tol: float = 0.15,
    max_iter: int = 500,
    callback: Callable[[Progress], object] | None = None,
) -> Result:
    """Undo a known blur, without amplifying the noise.

    Finds the x ≥ 0 that minimises::

        Σ ½ (psf ∗ x + background − image)²  +  strength · R(x)

    x reaches beyond the image, so a specimen that touches a face neither wraps around nor rings.
    The result is cropped to the image's shape. R is as in `denoise`. Hot pixels, which are far
    sharper than the PSF allows, are first replaced by a neighbour, and counted in the report.
    Zeros that clearly pad the image, as after deskewing, are not fitted, and stay zero.

    Parameters
    ----------
    image : array
        Real, with any number of axes. It is never written to.
    psf : array, or a list with an array for each channel
        The image of a point. It is freed of any camera offset, centred and normalised, and may
        have any size. Its axes are the last of the coupled ones, so a 2-D PSF deconvolves a stack
        plane by plane; of a 3-D PSF, a 2-D image takes the focal plane. It may also have a channel
        axis, where the image has it.
    penalty : {"hdtv2", "hdtv1", "hdtv3", "hdtv1_iso", "hdtv2_iso", "hdtv3_iso", "tv", "huber"}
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
    >>> from scipy.ndimage import gaussian_filter
    >>> clean, point = np.zeros((64, 64)), np.zeros((17, 17))
    >>> clean[:, 28:31] = clean[:, 34:37] = point[8, 8] = 1
    >>> blurred = np.random.default_rng(0).normal(gaussian_filter(clean, 2.5), 0.01)
    >>> sharp = deconvolve(blurred, gaussian_filter(point, 2.5)).image
    >>> bool(blurred[:, 32].mean() > 0.4), bool(sharp[:, 32].mean() < 0.15)
    (True, True)
    """
    started = time.perf_counter()
    source = inputs.check_image(image, "image", nan_policy)
    shape = source.values.shape
    geometry, psfs, psf_steps = match_axes(
        shape, psf, psf_spacing, axes, channel_axis, spacing, alpha
    )
    inputs.check_penalty(penalty, filters, [])  # Padding makes every axis long enough.
    inputs.check_choice(noise, "noise", ("gaussian", "poisson", "auto"))
    inputs.check_stopping(tol, max_iter, callback)
    nonnegative = inputs.check_switch(nonnegative, "nonnegative", "auto")
    adaptive = inputs.check_switch(adaptive, "adaptive")
    amounts = zip(
        inputs.check_per_channel(strength, "strength", len(psfs)),
        inputs.check_per_channel(delta, "delta", len(psfs)),
        inputs.check_per_channel(background, "background", len(psfs), signed=True),
        strict=True,
    )

    spec = Penalty(penalty, geometry.scales, filters)
    dtype = np.float32 if tol >= FINEST_SINGLE_PRECISION_TOL else np.float64
    lengths = [geometry.shape[axis] for axis in geometry.axes]
    steps = np.divide(geometry.spacing, psf_steps).tolist()
    bounded = None if nonnegative == "auto" else bool(nonnegative)
    channels = []
    filled, gaps = fill_nan(source, nan_policy, geometry.axes, geometry.channel_axis)
    views = zip(geometry.images(filled), geometry.optional_channels(gaps), strict=True)
    for (each, missing), raw, given in zip(views, psfs, amounts, strict=True):
        announce("Preparing the PSF")
        kernel = geometry.packed_kernel(found("psf", prepare_psf, raw, lengths, steps))
        request = Request(*given, bounded, noise, adaptive)
        packed = geometry.packed_shape
        channels.append(BlurredChannel(each, missing, packed, kernel, spec, request, dtype))
    result, run = run_channels(channels, geometry, source, tol, max_iter, callback)

    report = Report(
        task="deconvolve",
        solver="majorise",
        parameters={
            "penalty": penalty,
            **each_channel(channels, geometry, "strength", "delta", "background"),
            "filters": filters,
            "noise": settled([channel.noise_model for channel in channels], noise),
            "nonnegative": settled([channel.nonnegative for channel in channels], "auto"),
            "adaptive": adaptive,
            **geometry.describe(),
            "psf_spacing": None if psf_spacing is None else psf_steps,
            "nan_policy": nan_policy,
            "tol": float(tol),
            "max_iter": int(max_iter),
        },
        error_bound=None,
        **run_fields(channels, run, started),
    )
    return Result(result, report)


def match_axes(
    shape: tuple[int, ...],
    psf: Any,
    psf_spacing: Any,
    axes: Any,
    channel_axis: Any,
    spacing: Any,
    alpha: bool,
) -> Matched:
    space = check_geometry(shape, axes, channel_axis, spacing, alpha)
    if axes is None and channel_axis is None and looks_like_colour(shape):
        raise ValueError(
            f"image has shape {shape}, as if in colour. Give channel_axis=-1, or if the last axis "
            "is space, give axes."
        )
    if spacing is None and psf_spacing is not None:
        raise ValueError("psf_spacing is given, but not the image's. Give spacing too, or neither.")
    return match_psf(psf, psf_spacing, space)
