"""CT reconstruction from line integrals or raw counts."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...core import Context, Solution, check_memory, inputs
from ...core.parameters import ArrayArgument, Auto, Callback, MaxIter, NanPolicy, Tol
from ...core.sources import Box
from . import diagnosis, options
from .geometry.binning import binned_shape
from .geometry.consistency import are_radians
from .geometry.scan_geometry import ScanGeometry, Slab
from .methods.fbp import Window
from .methods.running import automatic_for, filter_back, iterate
from .preprocessing import loading
from .preprocessing.preparation import prepare_scan
from .scan import Scan
from .whole_scan import Measured, WholeScan

TOO_LARGE = "Reconstruct fewer rows at a time, or use binning."


def reconstruct_ct(
    context: Context,
    /,
    sinogram: ArrayLike,
    angles: ArrayArgument,
    *,
    method: options.Method = "low_dose",
    weights: ArrayArgument | None = None,
    center: float | Auto | None = None,
    flats: ArrayArgument | Auto | None = None,
    darks: ArrayArgument | None = None,
    remove_stripes: Auto | bool = "auto",
    pixel_size: float | Sequence[float] = 1.0,
    fan: Mapping[str, Any] | None = None,
    size: int | Auto | None = None,
    pad: float | Auto = "auto",
    penalty: options.CtPenaltyName = "tv",
    strength: float | Auto = "auto",
    delta: float | Auto = "auto",
    noise_tolerance: float | Auto = "auto",
    nonnegative: bool = True,
    couple_slices: bool = False,
    window: Window = "ramp",
    smoothing: Literal["before", "after"] | None = None,
    nan_policy: NanPolicy = "raise",
    tol: Tol = 0.1,
    max_iter: MaxIter = 300,
    callback: Callback = None,
    paganin: Mapping[str, float] | None = None,
    cone: Mapping[str, Any] | None = None,
    binning: Literal[1, 2, 4] = 1,
) -> Solution:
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
        In degrees, in any order and over any range. Radians that run past one turn are recognised
        if the views fit only those.
    method : {"low_dose", "few_view", "fbp"}
        For noisy counts, for missing angles, or plain filtered back projection.
    weights : array, optional
        Inverse variances of the line integrals; 0 leaves a sample out. By default the counts if
        ``flats`` is given, and otherwise all 1.
    center : number or "auto", optional
        The detector column that the rotation axis projects to. By default n // 2, of n columns.
    flats, darks : array or number, optional
        The detector's images with the beam but no sample, and with no beam: one, or several along
        a first axis. ``flats="auto"`` takes the beam from the air beside the object if that is
        bright, and otherwise takes the sinogram for line integrals.
    remove_stripes : {"auto", True, False}
        Remove the detector's uneven response, which makes rings. ``"auto"`` does so for counts.
    pixel_size : number, or (height, width)
        Of a detector pixel. The result is attenuation per unit of this length.
    fan : dict, optional
        For a fan beam: ``"source_to_axis"`` and ``"source_to_detector"``, in the unit of
        ``pixel_size``, and ``"detector"``, which is ``"flat"`` (the default) or ``"curved"``. The
        result's pixels are then smaller than the detector's by the ratio of the two distances.
    cone : dict, optional
        For a cone beam on a flat detector: the same two distances, with the same result's voxels.
        Its midplane is at row n // 2 plus ``"row_offset"``, and ``"column_offset"`` is added to the
        default centre. ``"tilt"`` is the axis's lean in degrees, towards higher columns at higher
        rows. ``"reverse"`` negates the angles; as ``"auto"``, only if the data call for it. Voxels
        that some view does not show are zero.
    binning : {1, 2, 4}
        Merge so many detector pixels each way, for a quick look. ``size`` counts the larger voxels,
        and every other argument the detector's own pixels.
    size : int or "auto", optional
        The result's width, by default n. It is centred on the axis, and zero outside its disc.
        ``"auto"`` widens it to the whole field of a full turn about an offset axis.
    pad : "auto" or number
        How far the object reaches beyond each end of the detector, in detector widths. Unless it
        is given as more than 0, level air that is well above zero is brought to zero.

    Other Parameters
    ----------------
    penalty : {"tv", "huber", "hdtv2"}
        As in `denoise`. ``"hdtv2"`` suits gentle shading.
    strength, delta : "auto" or number
        As in `denoise`. For ``"few_view"``, the least strength: it keeps a tolerance that the
        data cannot meet from fitting their errors. For ``"fbp"``, those of ``smoothing``.
    noise_tolerance : "auto" or number
        For ``"few_view"``. 0 asks for an exact fit, which only an exact simulation allows.
    nonnegative : bool
        Whether x ≥ 0, in the iterative methods.
    couple_slices : bool
        Whether R also compares each slice with its neighbours. For a cone it always does.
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
    paganin : dict, optional
        For phase contrast, first apply Paganin's filter: ``"energy"`` in keV, ``"distance"`` from
        the sample to the detector in mm, and the material's ``"delta_beta"``. The pixel size must
        be in µm, or be given in µm here as ``"pixel_size"``.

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
    >>> import numpy as np
    >>> import napari_hubertv as hv
    >>> chords = 2 * np.sqrt(np.maximum(20**2 - np.arange(-32, 32) ** 2, 0))  # of a disc
    >>> noisy = np.random.default_rng(0).normal(chords, 2, (90, 64))
    >>> disc = hv.reconstruct_ct(noisy, np.arange(0, 180, 2)).image
    >>> print(disc.shape, disc[32, 20:45].mean().round(1), disc[32, :8].mean().round(1))
    (64, 64) 1.0 0.0
    """
    arguments = dict(locals())
    amounts = inputs.check_numbers(strength=strength, delta=delta, noise_tolerance=noise_tolerance)
    shape, is_slab = loading.check_shape(np.shape(sinogram)), context.scope == "part"
    whole: WholeScan = context.shared or WholeScan(shape)
    degrees = loading.check_angles(angles, shape)
    geometry = ScanGeometry.of(arguments, whole.shape)
    coupled = couple_slices or geometry.detector is not None
    how = (method, penalty, nonnegative, coupled, window, smoothing)
    chosen = options.MethodSettings(*how, *amounts)
    shape = binned_shape(shape, binning)
    check_memory(options.footprint(method, shape, max(geometry.size or 0, shape[-1])), TOO_LARGE)

    # Measure.
    stored = whole.measured
    air, level, noise = (stored.open_beam, stored.air_level, stored.noise) if stored else [None] * 3
    scan, given, air, likeness = loading.load_scan(sinogram, degrees, arguments, is_slab, air)
    if not is_slab and are_radians(scan):
        context.warnings.append(diagnosis.RADIANS)
        scan = replace(scan, angles=(degrees := np.degrees(degrees)))
    destripe = given["flats"] is not None if remove_stripes == "auto" else bool(remove_stripes)
    slab = Slab.of(context.box, geometry) if is_slab and context.box and geometry.detector else None
    unmeasured = _count_unmeasured(scan, slab, context.core)
    setup = prepare_scan(scan, geometry, method, destripe, whole.sample_rows, slab, noise, level)
    del scan
    if not is_slab:
        context.warnings += diagnosis.angle_warnings(degrees)
        context.warnings += diagnosis.kind_warnings(setup, geometry, likeness, given["flats"])
        context.warnings += diagnosis.geometry_warnings(setup, geometry)
        if center is None:
            context.warnings += diagnosis.center_warnings(setup, geometry)
        context.warnings += diagnosis.scan_warnings(setup, has_misfit=method != "fbp")
    measured = stored or Measured(air, setup.air_level, setup.noise, automatic_for(setup, chosen))

    # Restore.
    if method == "fbp" or measured.automatic is None:
        solution = filter_back(setup, chosen, measured.automatic)
    else:
        solved = len(setup.field.cone.solved) if setup.field.cone else None
        check_memory(options.footprint(method, shape, setup.field.solved_size, solved), TOO_LARGE)
        stopping = (tol, max_iter, callback)
        solution = iterate(setup, chosen, measured.automatic, stopping, context, whole.iterations)
    iterations = None if context.only_measures else len(solution.history.residuals)
    context.shared = replace(whole, measured=measured, iterations=iterations)

    used_as = given | solution.used_as | {"angles": degrees.tolist(), "remove_stripes": destripe}
    used_as |= {"size": setup.field.size, "pad": setup.field.pad, "couple_slices": coupled}
    used_as |= geometry.as_arguments(setup.center, setup.reversed)
    found = {"model": "gaussian", **asdict(setup.noise), "unmeasured": unmeasured}
    found |= {} if air is None else {"open_beam": air}
    found |= {"air_level": setup.air_level} if setup.air_level else {}
    unused = options.unused_parameters(method, smoothing)
    return replace(solution, used_as=used_as, noise=[found | solution.noise[0]], unused=unused)


def _count_unmeasured(scan: Scan, slab: Slab | None, core: Box) -> int:
    """In the rows that are level with the slices of the ``core``."""
    if scan.weights is None:
        return 0
    weights = scan.weights[core[:-2]]
    if slab:
        own = [row - slab.rows_read.start for row in slab.slices[core[0]] if row in slab.rows]
        weights = scan.weights[own]
    return int(np.count_nonzero(weights == 0))
