"""Exact Huber smoothing along one axis."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import Arguments, Array, Context, Geometry, History, Solution, inputs
from ...core.parameters import ArrayArgument, Auto, NanPolicy
from ...estimation import risk, sampling, spectrum
from ...estimation.missing_data import fill_nan, median_of
from ...penalties.huber import HUBER
from ...solvers.exact_1d import solve_lines
from ..channels import ChannelOf
from ..denoise.measuring import NO_NOISE, Settings
from ..denoise.preparation import Prepared, prepare
from .check import check_lines

GAP_WEIGHT = 1e-6  # The exact solver is no slower for it.


def smooth(
    context: Context,
    /,
    signal: ArrayLike,
    *,
    strength: ArrayArgument | Auto = "auto",
    delta: ArrayArgument | Auto = "auto",
    axis: int = -1,
    weights: ArrayArgument | None = None,
    alpha: bool = False,
    nan_policy: NanPolicy = "raise",
) -> Solution:
    """Smooth every line along one axis, keeping its jumps. The solver is exact, not iterative.

    For each line y, finds the x that minimises::

        Σ ½ weights[k] (x[k] − y[k])²  +  Σ strength[k] H(x[k+1] − x[k], delta[k])

    where H(s, δ) is s²/2δ for ``|s| ≤ δ`` and ``|s| − δ/2`` beyond.

    Parameters
    ----------
    signal : array
        Real, with any number of axes.
    strength, delta : "auto", number or array
        In the signal's units. A larger ``strength`` smooths more. Steps smaller than ``delta``
        are rounded off and larger ones kept; 0 gives total variation. An array has a value for
        each edge: n − 1 values, or the signal's shape with n − 1 along ``axis``.
    axis : int
        The axis to smooth along.
    weights : array, optional
        Positive inverse variances: n values, or an array that broadcasts to the signal's shape.
    alpha : bool
        Whether the last entry of the last axis is opacity, as in RGBA. It is then copied.
    nan_policy : {"raise", "omit"}
        ``"omit"`` takes NaN for a missing sample, which the result fills in.

    Returns
    -------
    Result
        Its ``image`` is float64 for float64 input, and float32 otherwise.

    References
    ----------
    J. Xu, F. Noo and B. M. W. Tsui, "A direct algorithm for optimization problems with the Huber
    penalty", IEEE Transactions on Medical Imaging 37(1), 2018.

    Examples
    --------
    >>> import napari_hubertv as hv
    >>> hv.smooth([0.0, 0.0, 4.0, 4.0], strength=1, delta=0).image
    array([0.5, 0.5, 3.5, 3.5])
    """
    source = inputs.check_image(signal, "signal", nan_policy)
    shape = source.values.shape
    axis = inputs.check_axis(axis, "axis", len(shape))
    edges = tuple(length - (index == axis) for index, length in enumerate(shape))
    used: dict[str, Any] = {
        "strength": inputs.check_amount(strength, "strength"),
        "delta": inputs.check_amount(delta, "delta"),
        "weights": None if weights is None else inputs.check_weights(weights),
    }
    if alpha and (axis == len(shape) - 1 or shape[-1] < 2):
        raise ValueError("alpha needs a last axis of channels. Smooth along another axis.")
    image, original = np.empty(shape, source.output_type), source.values
    median, model = context.shared if context.scope == "part" else (median_of(original), None)
    source, gaps = fill_nan(source, [axis], median)
    lines = np.moveaxis(source.values, axis, -1)
    line_weights = _along(used["weights"], "weights", shape, axis, "sample")
    if gaps is not None:
        discount = np.where(np.moveaxis(gaps, axis, -1), np.float32(GAP_WEIGHT), np.float32(1))
        line_weights = discount if line_weights is None else discount * line_weights
    amounts = {key: _along(used[key], key, edges, axis, "edge") for key in ("strength", "delta")}

    noise = []
    colours, trust = lines, line_weights
    if alpha:
        colours = lines[..., :-1, :]
        trust = trust if trust is None else np.broadcast_to(trust, lines.shape)[..., :-1, :]
    automatic = [name for name, amount in amounts.items() if amount is None]
    if automatic or context.scope == "sample":
        chosen, _, described = _choose(colours, trust, used, context.gains_db)
        model = chosen.measured
        for name in automatic:
            amounts[name] = used[name] = getattr(chosen, name)
        noise = [described] if described else []
        if "strength" in automatic and not chosen.strength:
            context.warnings.append(NO_NOISE)

    out = np.moveaxis(image, axis, -1)
    objective = solve_lines(lines, line_weights, amounts["strength"], amounts["delta"], out)
    if alpha:
        image[..., -1] = original[..., -1]
    context.shared, checks = (median, model), []
    if model and model.noise and context.checks:
        smoothed = out[..., :-1, :] if alpha else out
        checks = [check_lines(colours, smoothed, trust, model, axis, context)]
    used_as = {"axis": axis} | {name: inputs.describe(value) for name, value in used.items()}
    error_bound = source.rounding(lines.shape[-1] * np.finfo(np.float64).eps)
    return Solution(image, "exact", History([objective]), used_as, noise, error_bound, check=checks)


def _along(values: Array | None, name: str, shape: tuple[int, ...], axis: int, each: str) -> Any:
    """``values`` with ``axis`` last. A 1-D array runs along that axis, whichever it is."""
    if values is None or values.ndim == 0:
        return values
    if values.ndim == 1:
        return inputs.check_broadcast(values, name, (shape[axis],), each)
    return np.moveaxis(inputs.check_broadcast(values, name, shape, each), axis, -1)


def _choose(
    lines: Array, weights: Array | None, used: Arguments, gains_db: list[float | None]
) -> Prepared:
    """The automatic values, from a sample of the lines. A given array counts as its mean."""
    box = (*[1] * (lines.ndim - 1), min(lines.shape[-1], risk.CROP_SAMPLES))
    corners = sampling.scatter(lines.shape, box, spectrum.SAMPLES // box[-1])

    def sample(array: Array) -> Array:
        array = np.broadcast_to(array, lines.shape)
        if array.size > spectrum.SAMPLES:
            array = sampling.gather(array, box, corners)
        return array.reshape(-1, array.shape[-1])

    source = inputs.check_image(sample(lines), "signal")
    geometry = Geometry(source.values.shape, axes=(1,), spacing=(1.0,), channel_axis=None)
    given = (used["strength"], used["delta"])
    strength, delta = (None if v is None else float(v.sum() / max(v.size, 1)) for v in given)
    weights = None if weights is None else sample(weights)
    asked = Settings(HUBER.over(geometry.scales), strength, delta, weights=weights, mends=False)
    on_sample = Context("sample", gains_db=gains_db)
    return prepare(ChannelOf(source, geometry, 0), asked, None, on_sample)
