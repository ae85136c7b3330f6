"""The second stage: denoise the blurred data with the first stage's help, and undo their blur.

The mean of all likely specimens is the inverse blur of the mean of their images. So a good denoiser
leaves little for a penalty to do, and the first result, blurred again, is a good pilot for it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from ...core import Array
from ...core.measured import Positive
from ...estimation.levels import with_levels
from ...estimation.noise import NoiseModel
from ...operators.blur import extend
from ...refinement.aggregation import FilteringProblem, OnProgress, Timeline
from ...refinement.events import give_back_events
from ...refinement.movie import filtered_movies
from ...refinement.spot_fitting import give_back
from ...refinement.still import filtered_stills
from .observation import Observation
from .richardson_lucy import richardson_lucy

RINGS = 0.4  # the first stage's share
SET_ASIDE = 0.9  # of a pedestal. With all of it, the darkest voxels could never move.
FILTERING = 0.6  # of the time


@dataclass(frozen=True)
class Refining:
    """What gave the refined result the least estimated error."""

    steps: Annotated[float, Ge(0), Le(1000)]
    """Of Richardson-Lucy, at the automatic strength."""
    even_odds: Positive
    """The score at which half of a spot is given back."""
    pedestal: float | None = None
    """The level of even light beneath the specimen, if it is better set aside. Richardson-Lucy
    moves each voxel in proportion to its light, so such light blunts it."""


def refine(
    observed: Observation,
    noise: NoiseModel,
    how: Refining,
    smoothing: float,
    lowest: float | None,
    where: tuple[tuple[int, ...], Timeline | None],
    on_progress: OnProgress,
) -> None:
    """Overwrite the ``estimate``. ``smoothing`` is 1 at the automatic strength, ``lowest`` is the
    bound, and ``where`` holds the origin and the time of a `FilteringProblem`."""
    more = float(np.clip(smoothing, 1e-6, 1e6) ** 0.5)
    problem, pilot = filtering_problem(observed, noise)
    problem = problem._replace(shrinkage=more, origin=where[0], time=where[1])
    if problem.time:
        calm = filtered_movies(problem, pilot, lambda done: on_progress(FILTERING * done))
        give_back_events(problem, calm)
    else:
        calm = filtered_stills(problem, pilot, lambda done: on_progress(FILTERING * done), 1)
    if observed.haze is not None:  # The filters shrink a spot's faint rings, which the PSF implies.
        calm += RINGS * (pilot - calm)
    del pilot
    odds = how.even_odds * max(more, 1) ** 0.5
    calm = give_back(problem, calm, odds, lambda _: on_progress(FILTERING))
    del problem
    assert observed.estimate is not None
    steps = round(how.steps * min(more ** (-2 / 3), 2))
    base = base_of(observed, calm, lowest, how.pedestal)
    sharpening = sharpened(observed, calm, observed.estimate, base)[0]
    del calm
    for step in range(steps + 1):
        next(sharpening)
        on_progress(FILTERING + (1 - FILTERING) * step / (steps + 1))
    observed.estimate += base


def filtering_problem(observed: Observation, noise: NoiseModel) -> tuple[FilteringProblem, Array]:
    """With its pilot. Where nothing was measured, the first stage stands."""
    view, data, marks = observed.geometry.unpacked, observed.data, observed.marks()
    fitted = observed.fitted()
    variance = noise.variance_at(view(observed.with_haze(fitted))).astype(np.float32)
    variance /= np.float32(observed.share**2)
    if noise.uneven:
        variance *= with_levels(view(observed.with_haze(data)), None, noise)
    if marks is not None:
        data = np.where((marks > 0) | ((marks < 0) & (data > fitted)), data, fitted)
    skew = noise.photon / observed.share
    return FilteringProblem(view(data), variance, noise.correlation, skew=skew), view(fitted)


def base_of(
    observed: Observation, calm: Array, lowest: float | None, pedestal: float | None
) -> Array | float:
    """What Richardson-Lucy builds on. It stays under the ``estimate``, so holes keep their depth.
    Without a bound, it lies so far down that the steps are linear."""
    if lowest is None:
        return float(calm.min()) - 10
    if pedestal is None or observed.estimate is None:
        return lowest
    base = np.clip(observed.estimate, lowest, max(observed.units.inward(pedestal), lowest))
    base *= SET_ASIDE
    base += (1 - SET_ASIDE) * lowest
    return np.asarray(base)


def sharpened(
    observed: Observation, calm: Array, image: Array, base: Array | float
) -> tuple[Iterator[Array], Array | float]:
    """`richardson_lucy` on the ``image`` less its ``base``, from halfway between it and the
    ``calm`` data. With it comes the base's light, which it leaves out of what it yields."""
    light = np.array(observed.geometry.packed(calm), image.dtype, order="C")
    image += extend(light, observed.padding, observed.psf)
    image /= 2
    image -= base
    known = observed.blur.forward(base)[observed.inside] if isinstance(base, np.ndarray) else base
    light -= known
    haze = observed.haze
    if haze is not None:  # It counts, since its shot noise does.
        haze = np.maximum(haze - float(np.min(base)) * (1 / observed.share - 1), 0)
        light += haze
    return richardson_lucy(observed.blur, observed.inside, light, image, haze), known
