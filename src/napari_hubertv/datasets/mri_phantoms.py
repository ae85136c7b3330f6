"""Generated MR images, coils and sampling patterns, for the samples, tests and benchmarks."""

import numpy as np
from scipy import fft, ndimage

from ..core import Array
from .phantoms import HEAD, draw_ellipses


def brain(size: int = 192, seed: int = 0) -> Array:
    """A head with folded tissues, gentle shading and a smooth phase, of magnitude up to 1."""
    rng = np.random.default_rng(seed)
    folds, shading, phase = (_smooth_noise(rng, size, size / parts) for parts in (45, 8, 3))
    skull, inside = (draw_ellipses([(1, *ellipse[1:])], size) for ellipse in HEAD[:2])
    ellipses = [(1, a / 1.5, b / 1.5, x / 2, y, -t) for _, a, b, x, y, t in HEAD[2:4]]
    ventricles = draw_ellipses(ellipses, size)
    tissue = 0.55 + 0.17 * np.tanh(4 * folds) + 0.05 * shading
    image = 0.9 * (skull - inside) + inside * tissue * (1 - 0.8 * ventricles.clip(0, 1))
    return np.asarray(image * np.exp(0.4j * phase), np.complex64)


def coil_maps(count: int, shape: tuple[int, ...]) -> Array:
    """Of loops in a ring around the last two axes, scaled to unit length at each pixel."""
    *rest, y, x = np.ix_(*((np.arange(n) - n // 2) / (n / 2) for n in shape))
    maps = np.empty((count, *shape), np.complex64)
    for coil in range(count):
        away = x + 1j * y - 1.6 * np.exp(2j * np.pi * (coil + 0.5) / count)
        lift = sum((z - 0.6 * (-1) ** coil) ** 2 for z in rest)
        maps[coil] = np.exp(1j * np.angle(away)) / (np.abs(away) ** 2 + lift)
    return np.asarray(maps / np.linalg.norm(maps, axis=0))


def scan(images: Array, mask: Array, sigma: float, dimensions: int = 2, seed: int = 0) -> Array:
    """Their k-space where ``mask`` is true, with noise of RMS magnitude ``sigma``."""
    axes = tuple(range(-dimensions, 0))
    kspace = fft.fftshift(fft.fftn(fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes)
    noise = np.random.default_rng(seed).normal(0, sigma / 2**0.5, (*kspace.shape, 2)) @ (1, 1j)
    return np.asarray((kspace + noise) * mask, np.complex64)


def variable_density(
    shape: tuple[int, ...], acceleration: float, centre: int = 20, seed: int = 0
) -> Array:
    """Random points, sparser away from a full centre."""
    offsets = np.indices(shape) - np.reshape(shape, (-1, *[1] * len(shape))) // 2
    radius = np.sqrt(sum((axis / (n / 2)) ** 2 for axis, n in zip(offsets, shape, strict=True)))
    turn = np.random.default_rng(seed).random(shape) * (0.05 + radius**2)
    turn[((offsets >= -centre // 2) & (offsets < centre // 2)).all(axis=0)] = 0
    return np.asarray(turn <= np.quantile(turn, 1 / acceleration))


def perfusion(frames: int = 60, size: int = 128, seed: int = 0) -> Array:
    """`brain`, swaying slightly as a bolus passes, later and slower in a tumour."""
    rng, anatomy = np.random.default_rng(seed + 1), brain(size, seed)
    tumour = draw_ellipses([(1, 0.16, 0.2, 0.33, 0.35, 20)], size)
    places = rng.uniform(-0.45, 0.45, (8, 2))
    vessels = draw_ellipses([(1, 0.025, 0.025, x, y, 0) for x, y in places], size).clip(0, 1)
    arrival = 0.22 + 0.02 * _smooth_noise(rng, size, size / 10) + 0.06 * tumour - 0.06 * vessels
    width, uptake = 0.05 + 0.07 * tumour, 0.4 * np.abs(anatomy) + 0.5 * tumour + 0.9 * vessels
    series = np.empty((frames, size, size), np.complex64)
    for frame, time in enumerate(np.linspace(0, 1, frames)):
        since = np.maximum(time - arrival, 0) / width
        bolus = since**2 * np.exp(2 - since) / 4 + 0.2 * (1 - np.exp(-since / 4))
        sway = (0.4 * np.sin(14 * time), 0)
        series[frame] = ndimage.shift(anatomy * (0.6 + uptake * bolus), sway, order=1)
    return series


def _smooth_noise(rng: np.random.Generator, size: int, width: float) -> Array:
    field = ndimage.gaussian_filter(rng.standard_normal((size, size)), width)
    return np.asarray((field - field.mean()) / field.std())
