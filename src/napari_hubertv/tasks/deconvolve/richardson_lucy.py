"""Richardson and Lucy's iteration, with Nesterov's momentum, for a specimen that goes on unseen."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from ...core import Array
from ...core.sources import Box
from ...kernels.lucy import advance, compare
from ...operators.blur import Blur

LEAST_SEEN = 0.2  # of a voxel's light. One that sends less into the image takes shorter steps.


def richardson_lucy(
    blur: Blur,
    inside: Box,
    light: Array,
    image: Array,
    haze: Array | None = None,
) -> Iterator[Array]:
    """Fit a positive ``image`` in place, so that with the ``haze`` it gives the ``light`` that was
    seen ``inside`` it. Before each step, yield its own light there, which is then overwritten."""
    tiny = 1e-6 * float(image.max(initial=1e-6))
    np.maximum(image, tiny, out=image)
    np.maximum(light, 0, out=light)
    pace = np.zeros_like(image)
    pace[inside] = 1
    pace = 1 / np.maximum(blur.adjoint(pace), LEAST_SEEN)
    last, (batch, z, y, x) = image.copy(), (part.start for part in inside)
    for step in count():
        predicted = blur.forward(image)
        yield predicted[inside]
        compare(predicted, light, haze, (batch, z, y, x), tiny)
        predicted = blur.adjoint(predicted)
        advance(predicted, pace, image, last, (step + 1) / (step + 4))
        del predicted
