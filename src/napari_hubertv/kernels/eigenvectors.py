"""The leading eigenvector of a small Hermitian matrix at each pixel of a row."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import Reals, kernel

Array = NDArray[Any]


@kernel(vectorised=True, allocates=True)
def power_iterate(matrices: Array, vectors: Array, values: Reals, steps: int) -> None:
    """``matrices`` is (n, n, pixels). ``vectors``, (n, pixels), are improved in place.

    The loops run over the pixels, on real and imaginary parts apart, so that they vectorise.
    """
    count, pixels = vectors.shape
    real, imaginary = np.empty(matrices.shape, np.float32), np.empty(matrices.shape, np.float32)
    old, new = np.empty((2, count, pixels), np.float32), np.empty((2, count, pixels), np.float32)
    for i in range(count):
        for x in range(pixels):
            old[0, i, x], old[1, i, x] = vectors[i, x].real, vectors[i, x].imag
        for j in range(count):
            for x in range(pixels):
                real[i, j, x], imaginary[i, j, x] = matrices[i, j, x].real, matrices[i, j, x].imag
    for _ in range(steps):
        new[:], values[:] = 0, 0
        for i in range(count):
            for j in range(count):
                for x in range(pixels):
                    new[0, i, x] += real[i, j, x] * old[0, j, x] - imaginary[i, j, x] * old[1, j, x]
                    new[1, i, x] += real[i, j, x] * old[1, j, x] + imaginary[i, j, x] * old[0, j, x]
            for x in range(pixels):
                values[x] += new[0, i, x] * new[0, i, x] + new[1, i, x] * new[1, i, x]
        for x in range(pixels):
            values[x] = np.sqrt(values[x]) + np.float32(1e-20)
        for i in range(count):
            for x in range(pixels):
                old[0, i, x], old[1, i, x] = new[0, i, x] / values[x], new[1, i, x] / values[x]
    for i in range(count):
        for x in range(pixels):
            vectors[i, x] = complex(old[0, i, x], old[1, i, x])
