"""Filter images that share nothing with each other: a Wiener filter, and then non-local Bayes."""

from functools import partial

from ..core import Array
from ..core.geometry import box_shape
from .aggregation import FilteringProblem, OnProgress
from .nonlocal_bayes import nonlocal_bayes
from .windowed_wiener import windowed_wiener

# The voxels of a block in each pass of non-local Bayes, by how many axes are coupled. Volumes gain
# from further passes, as each has a better pilot than the last.
PASSES = {1: (), 2: (64,), 3: (125, 125, 125)}
PLAIN = 0.01  # See `Grouping`. It pays in a volume, most of which is often background.


def filtered_stills(
    problem: FilteringProblem, pilot: Array, on_progress: OnProgress, most_passes: int | None = None
) -> Array:
    passes = PASSES[problem.dimensions][:most_passes]
    plain = PLAIN if problem.dimensions == 3 else 0.0

    def advance(done: int, fraction: float) -> None:
        on_progress((done + fraction) / (1 + len(passes)))

    pilot = windowed_wiener(problem, pilot, partial(advance, 0))
    for done, voxels in enumerate(passes):
        _, z, y, x = box_shape(pilot.shape, voxels)
        progress = partial(advance, 1 + done)
        pilot, _ = nonlocal_bayes(problem, pilot, progress, (1, z, y, x), 2 * done, plain)
    return pilot
