"""Generated, noise-free specimens for the samples, the tests and the benchmarks."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from ..core.binning import block_means

CELL_VOXEL_SIZE = (0.5, 0.25, 0.25)  # µm


def cells(shape: tuple[int, int, int] = (32, 192, 192), seed: int = 0) -> NDArray[np.float32]:
    """Round cells with a bright membrane, a textured nucleus and vesicles, in [0, 1]."""
    rng = np.random.default_rng(seed)
    extent = np.multiply(shape, CELL_VOXEL_SIZE)
    grid, texture = _grid_and_texture(shape, rng)

    volume = np.zeros(shape, np.float32)
    pitch = 16.0  # µm between cells, which sit on a jittered grid
    for site in np.ndindex(*np.ceil(extent / pitch).astype(int)):
        centre = np.minimum((np.add(site, 0.5) + rng.uniform(-0.06, 0.06, 3)) * pitch, extent)
        semi_axes = rng.uniform(0.3, 0.43, 3) * pitch
        terms = (((x - c) / a) ** 2 for x, c, a in zip(grid, centre, semi_axes, strict=True))
        radius = np.sqrt(sum(term.astype(np.float32) for term in terms)) + 0.012 * texture
        body = np.where(radius < 0.5, 0.5 + 0.08 * texture, 0.15 + 1.0 * (texture > 2.4))
        cell = np.where(radius < 0.92, body, 0.9) * rng.uniform(0.6, 1.0)
        np.copyto(volume, cell, where=radius < 1, casting="same_kind")
    blurred: NDArray[np.float32] = ndimage.gaussian_filter(volume, (0.6, 0.9, 0.9))
    return blurred / blurred.max()


def stained_cells(
    shape: tuple[int, int, int] = (24, 160, 160), seed: int = 0
) -> NDArray[np.float32]:
    """Two channels in [0, 1]: the membranes and vesicles of round cells, and their nuclei."""
    rng = np.random.default_rng(seed)
    extent, pitch = np.multiply(shape, CELL_VOXEL_SIZE), 13.3  # µm
    grid, texture = _grid_and_texture(shape, rng)
    channels = np.zeros((2, *shape), np.float32)
    for site in np.ndindex(*np.maximum(np.round(extent / pitch), 1).astype(int)):
        centre = (np.add(site, 0.5) + rng.uniform(-0.06, 0.06, 3)) * np.minimum(pitch, extent)
        terms = zip(grid, centre, rng.uniform(0.34, 0.44, 3) * pitch, strict=True)
        radius = np.sqrt(sum(((x - c) / a) ** 2 for x, c, a in terms)) + 0.012 * texture
        body = np.where(radius < 0.9, (radius > 0.55) * (0.12 + (texture > 2.2)), 0.9)
        stains = (body * (radius < 1), (0.7 + 0.12 * texture) * (radius < 0.55))
        channels += rng.uniform(0.6, 1, (2, 1, 1, 1)) * stains
    blurred = ndimage.gaussian_filter(channels, (0, 0.6, 0.9, 0.9))
    return np.asarray(blurred / blurred.max(axis=(1, 2, 3), keepdims=True), np.float32)


def _grid_and_texture(
    shape: tuple[int, int, int], rng: np.random.Generator
) -> tuple[Sequence[NDArray[np.floating]], NDArray[np.float32]]:
    """The voxels' places in µm, and a smooth random field of variance 1."""
    grid = np.ix_(*(np.arange(n) * size for n, size in zip(shape, CELL_VOXEL_SIZE, strict=True)))
    texture = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), (1, 2, 2))
    return grid, texture / texture.std()


def crawling_cells(frames: int = 40, side: int = 192) -> NDArray[np.float32]:
    """From 0 to about 1. Each cell goes its own way while its vesicles circle the nucleus, and all
    of them bleach. The nucleus of the middle one flashes in frame 20."""
    rng, movie = np.random.default_rng(7), np.zeros((frames, side, side), np.float32)
    time, (y, x) = np.arange(frames)[:, None, None], np.indices((side, side))
    for row, column in np.ndindex(3, 3):
        is_middle = row == column == 1
        velocity = rng.uniform(-0.4, 0.4, 2) * (not is_middle)
        down, across = (
            at - (index + 0.5) * side / 3 - speed * (time - frames / 2)
            for at, index, speed in zip((y, x), (row, column), velocity, strict=True)
        )
        angle, distance = np.arctan2(down, across), np.hypot(down, across) * 192 / side
        outline = 22 + 3 * np.sin(3 * angle + rng.uniform(0, 6) + time / 15)
        movie += (distance < outline) * (0.2 + 0.07 * np.sin(14 * angle) * (distance > 8))
        movie += (distance < 6) * (0.35 + 0.3 * is_middle * (time == 20))
        for radius, start, turn in rng.uniform((9, 0, -0.06), (18, 6.3, 0.06), (7, 3)):
            place = radius * side / 192 * np.exp(1j * (start + turn * time))
            movie += 0.8 * np.exp(-((down - place.imag) ** 2 + (across - place.real) ** 2) / 3)
    return np.asarray(
        ndimage.gaussian_filter(movie, (0, 0.8, 0.8)) * 0.7 ** (time / frames), np.float32
    )


def calcium_movie(frames: int = 200, size: int = 96, seed: int = 0) -> NDArray[np.float32]:
    """A time-lapse of cells that flash suddenly and fade slowly, in [0, 1]."""
    rng = np.random.default_rng(seed)
    y, x = np.ogrid[:size, :size]
    movie = np.zeros((frames, size, size), np.float32)
    for row, column in rng.uniform(8, size - 8, (14, 2)):
        soma = np.exp(-((np.hypot(y - row, x - column) / rng.uniform(4, 7)) ** 4))
        spikes = (rng.random(frames) < 0.015) * rng.uniform(0.5, 1, frames)
        trace = 0.25 + np.convolve(spikes, np.exp(-np.arange(frames) / 20))[:frames]
        movie += trace[:, None, None] * soma
    movie /= movie.max()
    return movie


def filaments(shape: tuple[int, ...] = (32, 192, 192), seed: int = 0) -> NDArray[np.float32]:
    """Gently curving fibres that cross each other and the faces, in 2-D or 3-D, in [0, 1]."""
    rng = np.random.default_rng(seed)
    steps = 4 * max(shape)
    flatness = np.array([0.25, 1, 1])[-len(shape) :]  # They lie near the cover slip's plane.
    density = np.zeros(shape)
    for _ in range(round(max(shape) / 5)):
        bends = ndimage.gaussian_filter1d(rng.standard_normal((steps, len(shape))), 30, axis=0)
        heading = (rng.standard_normal(len(shape)) + 0.03 * np.cumsum(bends, axis=0)) * flatness
        path = np.cumsum(heading / np.linalg.norm(heading, axis=1, keepdims=True) / 3, axis=0)
        path += rng.uniform(0, shape) - path[steps // 2]
        counts, _ = np.histogramdd(path, shape, [(0, length) for length in shape])
        density += rng.uniform(0.4, 1) * counts
    blurred = ndimage.gaussian_filter(density, 1.0)
    scaled: NDArray[np.float32] = (blurred / blurred.max()).astype(np.float32)
    return scaled


# Density, semi-axes, centre and tilt in degrees, in a disc of radius 1: the head of Shepp and
# Logan (1974), with Toft's higher contrasts.
HEAD = (
    (1.0, 0.69, 0.92, 0, 0, 0),
    (-0.8, 0.6624, 0.874, 0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0, 18),
    (0.1, 0.21, 0.25, 0, 0.35, 0),
    (0.1, 0.046, 0.046, 0, 0.1, 0),
    (0.1, 0.046, 0.046, 0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)
Ellipses = Sequence[Sequence[float]]


def porous_rod(height: float = 0.0, seed: int = 0) -> Ellipses:
    """A section, in the form of `HEAD`, of a rod with round pores and dense grains."""
    rng = np.random.default_rng(seed)
    sections: list[Sequence[float]] = [(0.5, 0.85, 0.75, 0.03, 0.02, 20)]
    placed: list[tuple[float, float, float]] = []
    for radius in np.geomspace(0.17, 0.015, 90):
        distance, turn, level = rng.uniform((0, 0, -0.5), (1, 2 * np.pi, 0.5))
        x, y = (0.68 - radius) * np.sqrt(distance) * np.array([np.cos(turn), np.sin(turn)])
        density = rng.choice([-0.5, -0.15, 0.15, 0.5])
        if all(np.hypot(x - u, y - v) > radius + other + 0.01 for u, v, other in placed):
            placed.append((x, y, radius))
            if (squared := radius**2 - (height - level * radius) ** 2) > 0:
                sections.append((density, squared**0.5, squared**0.5, x, y, 0))
    return sections


def draw_ellipses(ellipses: Ellipses, size: int, samples: int = 4) -> NDArray[np.float64]:
    """Each pixel is the mean of ``samples``² points. The origin is pixel size // 2; y is up."""
    points = ((np.arange(size * samples) + 0.5) / samples - 0.5 - size // 2) / (size / 2)
    image = np.zeros((points.size,) * 2)
    for density, a, b, x, y, tilt in ellipses:
        turned = (points - x + 1j * (-points[:, None] - y)) * np.exp(-1j * np.radians(tilt))
        image += density * ((turned.real / a) ** 2 + (turned.imag / b) ** 2 <= 1)
    return block_means(image, (samples, samples))


def project_ellipses(
    ellipses: Ellipses, size: int, angles: ArrayLike, offsets: ArrayLike
) -> NDArray[np.float64]:
    """Exact integrals, in pixels, along the rays at ``angles`` and ``offsets`` from the origin."""
    theta, t = np.broadcast_arrays(np.radians(angles), np.divide(offsets, size / 2))
    lines = np.zeros(t.shape)
    for density, a, b, x, y, tilt in ellipses:
        turn = theta - np.radians(tilt)
        shadow = (a * np.cos(turn)) ** 2 + (b * np.sin(turn)) ** 2
        inside = shadow - (t - x * np.cos(theta) - y * np.sin(theta)) ** 2
        lines += density * 2 * a * b / shadow * np.sqrt(np.maximum(inside, 0))
    return lines * (size / 2)
