"""Filter a movie in two ways, and take at each place the one with the smaller estimated error.

Tubes share over hundreds of frames, which suits what stays in place or moves evenly. Non-local
Bayes on blocks that span a few frames suits what changes its shape: P. Arias and J.-M. Morel,
"Video denoising via empirical Bayesian estimation of space-time patches", Journal of Mathematical
Imaging and Vision 60, 2018.
"""

from functools import partial

import numpy as np
from scipy import ndimage

from ..core import Array
from .aggregation import FilteringProblem, OnProgress, weighted_mean
from .motion import find_motion, spans
from .nonlocal_bayes import nonlocal_bayes
from .still import filtered_stills
from .tubes import Bundle, Window, cosines, filter_tubes, steps

TUBE_FRAMES = 128
FADE = 12  # frames on each side of a cut, over which one tube gives way to the next
DARK = 0.4  # of the contrast of the frames around
# The frames of a block and its (z, y, x) sides in each pass, by how many axes are coupled.
BLOCKS = {
    1: ((8, 1, 1, 8),),
    2: ((8, 1, 4, 4), (2, 1, 8, 8)),
    3: ((2, 4, 4, 4), (2, 3, 4, 4)),
}


def filtered_movies(
    problem: FilteringProblem, pilot: Array, on_progress: OnProgress, copies: int = 1
) -> Array:
    """Each frame may come in several ``copies`` in a row, which differ by a little noise. They are
    all taken to move as the first does."""
    assert problem.time is not None
    length, images = copies * problem.time.frames, np.empty(pilot.shape, np.float32)

    def advance(start: int, fraction: float) -> None:
        on_progress((start + fraction * length) / len(pilot))

    for start in range(0, len(pilot), length):
        parts = [slice(start + copy, start + length, copies) for copy in range(copies)]
        movie = Movie(problem.part(parts[0]), pilot[parts[0]])
        for part in parts:
            image = movie.filtered(problem.part(part), pilot[part], partial(advance, start))
            if len(image) == len(pilot):
                return image
            images[part] = image
    return images


class Movie:
    """How one moves, and which of its frames show the specimen."""

    def __init__(self, problem: FilteringProblem, pilot: Array) -> None:
        assert problem.time is not None
        self._first, self._is_blank = problem.time.start, np.ptp(problem.data, axis=(1, 2, 3)) == 0
        contrast = np.array([frame.std() for frame in pilot])
        # A frame that was not lit would get a ghost of the others.
        self._is_lit = (contrast > DARK * ndimage.grey_closing(contrast, 5)) & ~self._is_blank
        self._is_lit &= self._is_lit.sum() > 1
        self.count = int(self._is_lit.sum())
        if self.count:
            lit = pilot if self.count == len(pilot) else pilot[self._is_lit]
            self._motion = find_motion(lit, self._first, problem.origin)

    def filtered(self, problem: FilteringProblem, pilot: Array, on_progress: OnProgress) -> Array:
        """``problem`` may differ from the first by a little noise."""
        if self.count == len(pilot):
            return self._filtered(problem, pilot, on_progress)
        image = pilot.astype(np.float32)
        if self.count:
            lit = self._is_lit
            image[lit] = self._filtered(problem.part(lit), pilot[lit], on_progress)
        if (dark := ~self._is_lit & ~self._is_blank).any():
            alone = problem.part(dark)._replace(time=None)
            image[dark] = filtered_stills(alone, pilot[dark], lambda _: on_progress(1))
        return image

    def _filtered(self, problem: FilteringProblem, pilot: Array, on_progress: OnProgress) -> Array:
        lengths, blocks = problem.data.shape, BLOCKS[max(problem.dimensions, 1)]

        def advance(done: int, fraction: float) -> None:
            on_progress((done + fraction) / (2 + len(blocks)))

        guide = None
        for done, basis in enumerate((steps, cosines)):
            bundles = self._bundles(problem, done * TUBE_FRAMES // 2, done * FADE)
            guide, precision = filter_tubes(problem, guide, bundles, basis, partial(advance, done))
            weighted_mean(guide, precision, pilot)
        assert guide is not None
        image = guide
        for done, sides in enumerate(blocks):
            t, z, y, x = np.minimum(sides, lengths).tolist()
            how = (partial(advance, 2 + done), (t, z, y, x), 2 * done)
            guide, errors = nonlocal_bayes(problem, guide, *how)
            nearby = np.log(ndimage.uniform_filter(errors.values, 3))
            # Over about a tube's window, whose error is mostly that of its quieter parts.
            errors = errors._replace(values=np.exp(ndimage.uniform_filter(nearby, (1, 3, 5, 5))))
            for index, frame in enumerate(image):
                odds = (errors.of_frame(index) * precision[index]) ** 2
                frame += (guide[index] - frame) / (1 + odds)
        return image

    def _bundles(self, problem: FilteringProblem, shift: int, overlap: int) -> list[Bundle]:
        window, (drift, tracks) = Window(problem.data.shape[1:]), self._motion
        bundles: list[Bundle] = []
        for frames in spans(self.count, self._first + shift, TUBE_FRAMES, overlap):
            fade = (np.arange(len(frames)) + 0.5) / max(2 * overlap, 0.5)
            ends = ((fade, frames[0] > 0), (fade[::-1], frames[-1] < self.count - 1))
            emphasis = np.min([np.ones(len(frames)), *(each for each, is_cut in ends if is_cut)], 0)
            bundles += window.bundles(frames, drift, problem.origin, emphasis)
        return bundles + tracks
