"""MRI reconstruction: SENSE, compressed sensing, and Anand's method."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...core import Arguments, Context, History, Solution, inputs
from ...core.parameters import ArrayArgument, Auto, Callback, MaxIter, NanPolicy, Tol
from ...penalties.bilateral import BILATERAL, Kernel
from ...solvers.driver import drive
from . import methods, noise
from .acquisition import load_kspace, precision
from .anand import StagedNewton
from .check import check_kspace
from .preparation import check_spacing, difference_scales, prepare_kspace
from .priors import TissuePenalty, check_priors
from .unfold import g_factors

USED_BY_RSS = {"solver", "mask", "trajectory", "image_shape", "multislice", "spacing", "crop"}
USED_BY_RSS |= {"nan_policy"}
ONLY_FOR_ANAND = {"kernel", "object_mask", "tissues", "tissue_penalties"}


def reconstruct_mri(
    context: Context,
    /,
    kspace: ArrayLike,
    *,
    maps: ArrayArgument | None = None,
    mask: ArrayArgument | None = None,
    trajectory: ArrayArgument | None = None,
    image_shape: Sequence[int] | None = None,
    calibration: ArrayArgument | None = None,
    noise_scan: ArrayArgument | None = None,
    multislice: bool = False,
    spacing: Sequence[float] | None = None,
    penalty: methods.MriPenaltyName = "auto",
    strength: float | Auto = "auto",
    delta: float | Auto = "auto",
    solver: Literal["auto", "unfold", "cg", "anand", "rss"] = "auto",
    g_factor: bool = False,
    kernel: Kernel = "wide",
    object_mask: ArrayArgument | Auto | None = None,
    tissues: ArrayArgument | int | None = None,
    tissue_penalties: Sequence[TissuePenalty] = ("magnet", "segmentation"),
    nan_policy: NanPolicy = "raise",
    tol: Tol = 0.003,
    max_iter: MaxIter | None = None,
    callback: Callback = None,
    shared_maps: bool | Sequence[int] = False,
    crop: Sequence[int] | None = None,
    virtual_coils: int | Auto | None = "auto",
) -> Solution:
    """Reconstruct an image, a stack of slices or a volume from undersampled k-space.

    With F the unitary Fourier transform at the samples, finds the complex x that minimises::

        Σ over coils ½ ‖F(maps · x) − kspace‖²  +  strength · R(x)

    Parameters
    ----------
    kspace : complex array, (coils, [slices,] [kz,] ky, kx)
        With its centre at n // 2, and zero where it was not sampled. A 2-D array is one coil's.
        With a trajectory, (coils, [slices,] samples…). It is never written to.
    maps : array, (coils, [slices,] [2,] [z,] y, x), optional
        The coils' sensitivities; x is zero where they are. By default they are estimated by
        ESPIRiT, from ``calibration`` or the centre of ``kspace``. An object that is wider than the
        field of view gets a second set, and the result is the two images' joint magnitude.
    mask : array, optional
        Which samples to use. By default, those that are not zero.
    trajectory : array, (samples…, 2 or 3), optional
        Each sample's ([kz,] ky, kx), in cycles across the image. With ``image_shape`` it may also
        be in cycles or radians a pixel. It needs finufft.
    image_shape : sequence of int, optional
        With a trajectory. By default, twice its reach.
    calibration : complex array, optional
        A separate scan of the centre of k-space, with the axes of ``kspace`` on a grid.
    noise_scan : complex array, (coils, samples…), optional
        Noise alone. The coils are then mixed so that their noise is independent and even.
    multislice : bool
        Whether the axis after the coils' holds slices, each reconstructed on its own.
    shared_maps : bool, or sequence of int
        True if that axis holds echoes or repeats of one slice, which then share their maps, so that
        their phases can be compared. If it holds several slices, give each entry's slice number.
    crop : sequence of int, optional
        The lengths of the image's middle to keep, for a scan that was oversampled.
    spacing : sequence of float, optional
        The voxel size along ([z,] y, x). Anand's method takes pixels to be square.
    penalty : str
        ``"auto"`` is ``"hdtv1"``, or the ``solver``'s own. Compressed sensing takes those of
        `denoise`. SENSE takes ``"tikhonov"``, which is ½‖x‖². Anand's method takes
        ``"bilateral_tv"``, ``"bilateral_quadratic"``, ``"bilateral_huber"`` or
        ``"bilateral_normal"``.
    strength, delta : "auto" or number
        In the image's units, as in `denoise`. Tikhonov's strength has no unit, and 0 gives plain
        SENSE, as ``solver="unfold"`` does by default.
    solver : {"auto", "unfold", "cg", "anand", "rss"}
        ``"unfold"`` is direct SENSE, from every R-th line only. ``"cg"`` is CG-SENSE unless another
        penalty is named. ``"auto"`` follows the penalty. ``"rss"`` is the plain root sum of squares
        of the coils' images, which needs no maps and undoes no folding.
    g_factor : bool
        Also work out SENSE's g-factor. It needs every R-th line.

    Other Parameters
    ----------------
    virtual_coils : "auto", int or None
        Compress the coils to so many, for speed. ``"auto"`` does so beyond 16 coils, as far as it
        loses next to no signal, and not for direct SENSE or a g-factor.
    kernel : {"wide", "four_point"}
        The neighbours that a bilateral penalty compares: Anand's 60, or the nearest four.
    object_mask : "auto" or array, optional
        For Anand's method: true on the object. The rest is drawn to zero.
    tissues : sequence of numbers, or int, optional
        For Anand's method: the pixel value of each pure tissue and of air, or how many such values
        to look for. Real ones are magnitudes.
    tissue_penalties : sequence of {"simplex", "magnet", "segmentation"}
        The first two keep pixels among the mixtures of ``tissues``; the last draws each to one.
    nan_policy : {"raise", "omit"}
        ``"omit"`` takes a sample that is NaN, in any coil, for one that was not measured.
    tol : float
        Stop once five steps move the image by at most this fraction of its norm.
    max_iter : int, optional
        Stop after this many iterations, by default 500. For Anand's method it is the budget that
        the stages share, by default 100.
    callback : callable, optional
        Called with a `Progress` after each iteration. Return True to stop.

    Returns
    -------
    Result
        Its ``image`` is complex128 for complex128 input, and complex64 otherwise. Its ``extras``
        hold ``"maps"`` if they were estimated (the first set, uncropped),
        ``"g_factor"`` if asked for, and after segmentation
        ``"labels"``, each pixel's index in ``tissues``.

    References
    ----------
    Y. Hu, "Novel compressed sensing algorithms with applications to magnetic resonance imaging",
    thesis, University of Rochester, 2013.

    C. K. Anand, "A first-order framework for inverse imaging problems", AdvOL-Report 2007/1.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_hubertv as hv
    >>> square = np.pad(np.ones((24, 24)), 12)
    >>> full = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(square), norm="ortho"))
    >>> mask = np.random.default_rng(0).random(full.shape) < 0.3
    >>> mask[22:27, 22:27] = True
    >>> bool(abs(hv.reconstruct_mri(full, mask=mask).image - square).max() < 0.1)
    True
    """
    arguments = dict(locals())
    given = inputs.check_numbers(strength=strength, delta=delta)
    batch = "slices" if multislice or np.ndim(shared_maps) or shared_maps else None
    scan = load_kspace(kspace, arguments, batch, precision(tol))
    steps = check_spacing(spacing, len(scan.space))
    used_as: Arguments = {"spacing": steps, "multislice": scan.batched}
    used_as["image_shape"] = scan.image_shape
    if solver == "rss":
        context.warnings.extend(scan.warnings)
        noises = [noise.described(scan, noise.estimate_sigmas(scan)[0])]
        image, unused = methods.root_sum_of_squares(scan), arguments.keys() - USED_BY_RSS
        return Solution(image, solver, History([0.0]), used_as, noises, unused=unused)
    priors = check_priors(object_mask, tissues, tissue_penalties, scan)
    method = methods.choose_method(solver, penalty, given, scan, has_priors=not priors.empty)

    # Measure.
    if virtual_coils == "auto" and (g_factor or method.solver == "unfold"):
        arguments["virtual_coils"] = None
    setup = prepare_kspace(scan, arguments, one_set=solver == "unfold" or method.solver == "anand")
    context.warnings.extend(setup.warnings)
    name = "cg" if len(setup.encoding.sets) > 1 else method.solver
    extras = setup.extras | ({"g_factor": g_factors(setup)} if g_factor else {})
    scales = difference_scales(steps, scan.space)
    amounts = methods.choose_amounts(setup, method, len(scales))

    # Restore.
    max_iter = max_iter or (methods.ANAND_BUDGET if name == "anand" else methods.MAX_ITER)
    stopping, error_bound = (tol, max_iter, callback), None
    if name == "unfold":
        last = setup.scaled(methods.by_unfolding(setup, amounts.strength))
        history = History([last.objective])
    elif name == "cg":
        iterates = methods.by_conjugate_gradients(setup, method.penalty, scales, amounts, tol)
        [last], history = drive([map(setup.scaled, iterates)], *stopping, setup.render)
    else:
        staged = StagedNewton(setup, BILATERAL[method.penalty], kernel, amounts, priors, max_iter)
        [last], history = drive([map(setup.scaled, staged.iterates())], *stopping, setup.render)
        error_bound = staged.error_bound()
        used_as |= staged.describe()
        extras |= staged.labels(last.image)

    used_as |= amounts.described | {"penalty": method.penalty, "solver": name, "max_iter": max_iter}
    unused = set() if name == "anand" else ONLY_FOR_ANAND
    if method.penalty == "tikhonov":
        unused = unused | {"delta"}
    image, noises = setup.render(last.image), [setup.describe_noise(last.image)]
    check = check_kspace(setup, last.image, amounts.smoothing) if amounts.strength else []
    return Solution(image, name, history, used_as, noises, error_bound, extras, unused, check)
