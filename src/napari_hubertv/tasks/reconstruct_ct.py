"""CT reconstruction from line integrals or raw counts."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_hubertv.result import Progress, Report, Result
from napari_hubertv.tasks import inputs
from napari_hubertv.tasks.ct import loading, options
from napari_hubertv.tasks.ct.fan import check_fan
from napari_hubertv.tasks.ct.methods import Stopping, filter_back, iterate
from napari_hubertv.tasks.ct.setup import Request, set_up
from napari_hubertv.tasks.memory import check_memory
from napari_hubertv.tasks.running import outcome_fields

TOO_LARGE = "Reconstruct fewer rows at a time, or bin the detector's pixels."


def reconstruct_ct(
    sinogram: ArrayLike,
    angles: ArrayLike,
    *,
    method: str = "low_dose",
    weights: ArrayLike | None = None,
    center: float | str | None = None,
    flats: ArrayLike | str | None = None,
    darks: ArrayLike | None = None,
    remove_stripes: bool | str = "auto",
    pixel_size: float | Sequence[float] = 1.0,
    fan: Mapping[str, Any] | None = None,
    size: int | None = None,
    pad: float | str = "auto",
    penalty: str = "tv",
    strength: float | str = "auto",
    delta: float | str = "auto",
    noise_tolerance: float | str = "auto",
    nonnegative: bool = True,
    couple_slices: bool = False,
    window: str = "ramp",
    smoothing: str | None = None,
    nan_policy: str = "raise",
    tol: float = 0.1,
    max_iter: int = 300,
    callback: Callable[[Progress], object] | None = None,
) -> Result:
    """Reconstruct a slice or a volume from its projections.

    With A the projector, b the line integrals and R as in `denoise`, ``"low_dose"`` finds the
    x ≥ 0 that minimises::

        Σ ½ weights (Ax − b)²  +  strength · R(x)

    and ``"few_view"`` the one of least R(x) whose RMS weighted misfit is within
    ``noise_tolerance``. Orientation and scale are those of ``skimage.transform.iradon(b.T)``.

    Parameters
    ----------
    sinogram : array, (angles, detector) or (angles, rows, detector)
        Line integrals, or raw counts if ``flats`` is given. It is never written to.
    angles : array
        In degrees, in any order and over any range.
    method : {"low_dose", "few_view", "fbp"}
    weights : array, optional
        Inverse variances of the line integrals; 0 leaves a sample out. By default the counts if
        ``flats`` is given, and otherwise all 1.
    center : number or "auto", optional
        The detector column that the rotation axis projects to. By default n // 2, of n columns.
    flats, darks : array or number, optional
        The detector's images with the beam but no sample, and with no beam: one, or several along
        a first axis. ``flats="auto"`` takes the level of the air beside the object if that is
        bright, and otherwise takes the sinogram for line integrals.
    remove_stripes : {"auto", True, False}
        Remove the detector's uneven response, which makes rings. ``"auto"`` does so for counts.
    pixel_size : number, or (height, width)
        Of a detector pixel. The result is attenuation per unit of this length.
    fan : dict, optional
        For a fan beam: ``"source_to_axis"`` and ``"source_to_detector"``, in the unit of
        ``pixel_size``, and ``"detector"``, which is ``"flat"`` (the default) or ``"curved"``. The
        result's pixels are then smaller than the detector's by the ratio of the two distances.
    size : int, optional
        The result's width, by default n. It is centred on the axis, and zero outside its disc.
    pad : "auto" or number
        How far the object reaches beyond each end of the detector, in detector widths.

    Other Parameters
    ----------------
    penalty : {"tv", "huber", "hdtv2"}
    strength, delta : "auto" or number
        As in `denoise`. For ``"few_view"``, the least strength: it keeps a tolerance that the
        data cannot meet from fitting their errors. For ``"fbp"``, those of ``smoothing``.
    noise_tolerance : "auto" or number
        For ``"few_view"``. 0 asks for an exact fit, which only an exact simulation allows.
    nonnegative : bool
        Whether x ≥ 0, in the iterative methods.
    couple_slices : bool
        Whether R also compares each slice with its neighbours.
    window : {"ramp", "shepp-logan", "cosine", "hamming", "hann"}
        FBP's filter, from the sharpest to the smoothest.
    smoothing : {None, "before", "after"}
        For FBP: smooth each view as `smooth` does, before or after the filter.
    nan_policy : {"raise", "omit"}
        ``"omit"`` gives a line integral of NaN a weight of 0. Raw counts of NaN always have it.
    tol : float
        Stop once the solver's remaining error is about this fraction of the misfit.
    max_iter : int
        Stop after this many iterations, converged or not.
    callback : callable, optional
        Called with a `Progress` after each iteration. Return True to stop.

    Returns
    -------
    Result
        Its ``image`` is (size, size) or (rows, size, size): float64 for float64 input, and
        float32 otherwise.

    References
    ----------
    H. Kudo, F. Yamazaki, T. Nemoto and K. Takaki, "A very fast iterative algorithm for
    TV-regularized image reconstruction with applications to low-dose and few-view CT".

    Examples
    --------
    >>> chords = 2 * np.sqrt(np.maximum(20**2 - np.arange(-32, 32) ** 2, 0))  # of a disc
    >>> noisy = np.random.default_rng(0).normal(chords, 2, (90, 64))
    >>> disc = reconstruct_ct(noisy, np.arange(0, 180, 2)).image
    >>> print(disc.shape, disc[32, 20:45].mean().round(1), disc[32, :8].mean().round(1))
    (64, 64) 1.0 0.0
    """
    started = time.perf_counter()
    chosen = options.Method(
        method,
        penalty,
        inputs.check_number(strength, "strength"),
        inputs.check_number(delta, "delta"),
        inputs.check_number(noise_tolerance, "noise_tolerance"),
        inputs.check_switch(nonnegative, "nonnegative"),
        inputs.check_switch(couple_slices, "couple_slices"),
        window,
        smoothing,
    )
    inputs.check_stopping(tol, max_iter, callback)
    inputs.check_nan_policy(nan_policy)
    shape = loading.check_shape(np.shape(sinogram))
    degrees = loading.check_angles(angles, shape)
    request = Request(
        options.check_center(center, shape[-1]),
        options.check_size(size, shape[-1]),
        options.check_pad(pad),
        options.check_pixel_size(pixel_size),
        check_fan(fan),
        stacked=len(shape) == 3,
    )
    destripe = inputs.check_switch(remove_stripes, "remove_stripes", "auto")
    check_memory(options.footprint(method, shape, max(request.size, shape[-1])), TOO_LARGE)

    scan, given = loading.load_scan(
        inputs.real_array(sinogram, "sinogram"), degrees, weights, flats, darks, nan_policy
    )
    destripe = given["flats"] is not None if destripe == "auto" else destripe
    unmeasured = 0 if scan.weights is None else int(np.count_nonzero(scan.weights == 0))
    setup = set_up(scan, request, destripe)
    del scan

    if method == "fbp":
        outcome = filter_back(setup, chosen)
    else:
        check_memory(options.footprint(method, shape, setup.field.solved_size), TOO_LARGE)
        outcome = iterate(setup, chosen, Stopping(float(tol), int(max_iter), callback))
    report = Report(
        task="reconstruct_ct",
        solver=outcome.solver,
        parameters={
            "method": method,
            "angles": degrees.tolist(),
            "center": setup.center,
            **given,
            "remove_stripes": destripe,
            "pixel_size": list(request.pixel),
            "fan": request.fan and asdict(request.fan),
            "nan_policy": nan_policy,
            "size": request.size,
            "pad": setup.field.pad,
            **outcome.parameters,
        },
        noise=[
            {"model": "gaussian", **asdict(setup.noise), **outcome.fit, "unmeasured": unmeasured}
        ],
        error_bound=None,
        **outcome_fields(outcome.run, started),
    )
    return Result(outcome.image, report)
