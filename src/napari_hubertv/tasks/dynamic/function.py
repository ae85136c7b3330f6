"""A series that is both sparse in its gradient and of low rank: dynamic MRI, or a time-lapse."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import Arguments, Array, Context, Solution, inputs, report_progress
from ...core.parameters import ArrayArgument, Auto, Callback, MaxIter, NanPolicy, Tol
from ...estimation.noise import NoiseChoice
from ...solvers.driver import drive
from ..mri.acquisition import load_kspace, precision
from ..mri.check import check_kspace
from ..mri.preparation import PreparedKspace, check_spacing, difference_scales, prepare_kspace
from .model import Model, Series
from .time_lapse import TimeLapse

NAMES = ("strength", "delta", "rank_strength", "rank_delta")
SIGNS_OF_KSPACE = ("maps", "mask", "trajectory", "image_shape", "calibration", "noise_scan", "crop")
# In units of the noise; fitted on other draws of the generated perfusion series and time-lapse.
AMOUNTS = {"kspace": (0.24, 0.15, 0.7, 0.07), "images": (0.55, 0.15, 0.8, 0.04)}
IN_TIME = 0.11  # The same, of the differences in time alone.
ALONE = 2.0  # A penalty is this much stronger if the other is off.


def reconstruct_dynamic(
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
    spacing: Sequence[float] | None = None,
    noise: NoiseChoice = "auto",
    strength: float | Auto = "auto",
    delta: float | Auto = "auto",
    exponent: float = 0.5,
    rank_strength: float | Auto = "auto",
    rank_delta: float | Auto = "auto",
    rank_exponent: float = 0.5,
    nan_policy: NanPolicy = "raise",
    tol: Tol = 0.003,
    max_iter: MaxIter = 500,
    callback: Callback = None,
    crop: Sequence[int] | None = None,
    virtual_coils: int | Auto | None = "auto",
    time_strength: float | Auto | None = "auto",
) -> Solution:
    """Reconstruct a dynamic series from undersampled k-space.

    It also denoises a real time-lapse, but `denoise` with a ``time_axis`` does that better.

    With A as in `reconstruct_mri`, or nothing for a time-lapse, seeks the x that minimises::

        ½ ‖Ax − kspace‖²  +  strength · Σ ρ(|∇x|)  +  rank_strength · P Σ ρ(σ / √P)

    ∇ is over time and space, unless time has a strength of its own, and σ are the singular values
    of x as a matrix of frames by P pixels.
    A time-lapse is first freed of its background, the median of a sample of it.
    ρ(s) is s²/2δ up to δ, and beyond it grows as s to the power of the exponent. An exponent of 1
    is convex. A lower one shrinks large edges and strong components less, but the answer is then a
    local minimum, reached by lowering δ in stages.

    Parameters
    ----------
    kspace : array
        Complex: (coils, frames, [kz,] ky, kx), or one coil's (frames, ky, kx). With a trajectory,
        ([coils,] frames, samples…). Real: a time-lapse, (frames, [z,] y, x).
    maps, mask, image_shape, calibration, noise_scan, spacing, crop, virtual_coils : optional
        As in `reconstruct_mri`. Maps are estimated from all frames together.
    trajectory : array, (frames, samples…, 2 or 3), optional
        As in `reconstruct_mri`. If ``kspace`` has a coil axis, one frame's serves for all.
    noise : {"auto", "gaussian", "poisson"}
        For a time-lapse. ``"poisson"`` denoises its square root, in which shot noise is even.
        ``"auto"`` does so if the noise is found to grow with brightness.
    strength, delta, exponent : "auto" or number
        Of the gradient's penalty. The first two are in the image's units; a strength of 0 turns it
        off. The exponent is above 0 and at most 1.
    rank_strength, rank_delta, rank_exponent : "auto" or number
        The same for the rank's: Schatten-p, which at 1 is the nuclear norm.
    nan_policy : {"raise", "omit"}
        ``"omit"`` takes a sample that is NaN, in any coil, for one that was not measured.
    tol : float
        Stop once five steps move the series by at most this fraction of its norm.
    max_iter : int
        Stop after this many iterations, converged or not.
    callback : callable, optional
        Called with a `Progress` after each iteration. Return True to stop.

    time_strength : "auto", number or None
        That of a Huber penalty on the differences in time, which ∇ then leaves out. None has no
        such penalty. If it and ``strength`` are ``"auto"``, the strengths for k-space are those
        that best predict withheld samples. Otherwise ``"auto"`` is None.

    Returns
    -------
    Result
        Its ``image`` is (frames, [z,] y, x): real for real input, and in double precision only for
        such input. Its ``extras`` hold ``"maps"`` if they were estimated.

    References
    ----------
    Y. Hu, "Novel compressed sensing algorithms with applications to magnetic resonance imaging",
    thesis, University of Rochester, 2013, chapter 5.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_hubertv as hv
    >>> flashing = np.multiply.outer(np.arange(40) % 5 == 0, np.pad(np.ones((16, 16)), 8))
    >>> noisy = np.random.default_rng(0).normal(flashing, 0.5)
    >>> bool(np.std(hv.reconstruct_dynamic(noisy).image - flashing) < 0.1)
    True
    """
    arguments = dict(locals())
    given = {name: inputs.check_number(arguments[name], name) for name in NAMES}
    if time_strength is not None:
        given["time_strength"] = inputs.check_number(time_strength, "time_strength")
    exponent = _check_exponent(exponent, given["delta"], "")
    rank_exponent = _check_exponent(rank_exponent, given["rank_delta"], "rank_")
    setup, used_as, unused = _prepare(inputs.loaded(kspace), arguments)
    context.warnings.extend(setup.warnings)

    # Measure.
    usual = _usual_model(setup, given, (exponent, rank_exponent), used_as["spacing"])
    model = usual.with_amounts(given, setup)
    smoothing = max(model.strength / usual.strength, model.rank_strength / usual.rank_strength)
    if time_strength == "auto" and given["strength"] is None and isinstance(setup, PreparedKspace):
        model = replace(model, time_strength=IN_TIME * _noise_levels(setup)[1])
        model = model.cross_validated(setup, with_rank=given["rank_strength"] is None)

    # Restore.
    iterates = map(setup.scaled, model.iterates(setup, tol))
    [last], history = drive([iterates], tol, max_iter, callback, setup.render)

    used_as |= model.amounts(setup) | {"exponent": exponent, "rank_exponent": rank_exponent}
    image, noises = setup.render(last.image), [setup.describe_noise(last.image)]
    report_progress("Checking")
    if isinstance(setup, TimeLapse):
        check, extras = setup.check(image, smoothing), {}
    else:
        check, extras = check_kspace(setup, last.image, smoothing, is_series=True), setup.extras
    return Solution(image, "cg", history, used_as, noises, None, extras, unused, check)


def _prepare(values: Array, arguments: Arguments) -> tuple[Series, Arguments, list[str]]:
    """With a `Solution`'s ``used_as`` and ``unused``."""
    setup: Series
    dtype, spacing = precision(arguments["tol"]), arguments["spacing"]
    if values.dtype.kind == "c" or any(arguments[name] is not None for name in SIGNS_OF_KSPACE):
        scan = load_kspace(values, arguments, "frames", dtype)
        setup = prepare_kspace(scan, arguments, is_series=True, one_set=True)
        used_as: Arguments = {"image_shape": scan.image_shape}
        unused = ["noise"]
    else:
        real = np.finfo(dtype).dtype
        setup = TimeLapse(values, arguments["noise"], real, arguments["nan_policy"])
        used_as, unused = {"noise": setup.noise_model}, [*SIGNS_OF_KSPACE, "virtual_coils"]
        if spacing is not None and np.size(spacing) == values.ndim - 1:
            spare = inputs.spare_axes(values.shape, 3)
            spacing = np.delete(np.append(1, spacing), spare)[1:].tolist()
    if setup.shape[0] < 2:
        raise ValueError(
            f"The series has shape {setup.shape}: one frame. Put time on its first axis."
        )
    return setup, used_as | {"spacing": check_spacing(spacing, len(setup.shape) - 1)}, unused


def _noise_levels(setup: Series) -> tuple[float, float]:
    """In a sample, and in a pixel of Aᴴb. Even data without noise need some smoothing."""
    sigma = max(setup.sigma, 1e-4 * setup.brightness)
    return sigma, sigma * math.sqrt(setup.density)


def _usual_model(
    setup: Series, given: Arguments, exponents: tuple[float, float], spacing: Sequence[float]
) -> Model:
    sigma, in_pixel = _noise_levels(setup)
    # The largest singular value of noise alone, over √pixels.
    spread = 1 + math.sqrt(setup.shape[0] / math.prod(setup.shape[1:]))
    factors = np.array(AMOUNTS["kspace" if isinstance(setup, PreparedKspace) else "images"])
    # Those are for exponents of ½. A higher one pulls harder on all that is beyond δ.
    is_alone = [given["rank_strength"] == 0, given["strength"] == 0]
    factors[::2] *= 5.0 ** (0.5 - np.array(exponents)) * np.where(is_alone, ALONE, 1)
    amounts = factors * (in_pixel, sigma, spread * in_pixel, spread * sigma)
    scales = (0.0, 0.0, *difference_scales(spacing, setup.shape[1:]))[-3:]
    return Model(exponents, scales, *amounts.tolist())


def _check_exponent(exponent: Any, delta: float | None, prefix: str) -> float:
    if isinstance(exponent, str) or np.ndim(exponent) or not 0 < exponent <= 1:
        raise ValueError(f"{prefix}exponent is {exponent!r}. Use a number above 0 and at most 1.")
    if exponent < 1 and delta == 0:
        raise ValueError(
            f"{prefix}delta is 0, but an exponent below 1 needs one above 0. Use 'auto', or "
            f"{prefix}exponent=1."
        )
    return float(exponent)
