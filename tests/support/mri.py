"""MRI's operators as explicit sums, and Anand's test object."""

import numpy as np

from napari_hubertv.datasets import mri_phantoms, phantoms


def grid_points(shape):
    """(*shape, dimensions), from -(n // 2)."""
    return np.moveaxis(np.indices(shape), 0, -1) - np.floor_divide(shape, 2)


def encoding_matrix(maps, points):
    """Rows are (coil, sample), and columns pixels."""
    shape = maps.shape[1:]
    pixels = grid_points(shape).reshape(-1, len(shape))
    waves = np.exp(-2j * np.pi * (points.reshape(-1, len(shape)) / shape) @ pixels.T)
    return np.concatenate([waves * each.ravel() for each in maps]) / np.sqrt(len(pixels))


def along(trajectory, frames, sigma=0.0):
    """The samples of (frames, y, x) images at (frames, …, 2) points, by direct sums."""
    samples = []
    for points, image in zip(trajectory, frames, strict=True):
        down, across = (
            np.exp(-2j * np.pi * np.outer(points[..., axis], np.arange(n) - n // 2) / n)
            for axis, n in enumerate(image.shape)
        )
        samples.append(np.sum((down @ image) * across, axis=1) / np.sqrt(image.size))
    noise = np.random.default_rng(0).normal(0, sigma / 2**0.5, (*trajectory.shape[:-1], 2)) @ (
        1,
        1j,
    )
    return np.complex64(np.reshape(samples, noise.shape) + noise)


def relative_error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


def anand_scan(size=256, noise=2.0):
    """An object of values 0, 1 and i, 4 coils' maps, and every other line of its k-space.

    The direct inverse's error is about ``noise``.
    """
    body, inclusions = (
        phantoms.draw_ellipses(ellipses, size, samples=1) > 0
        for ellipses in (
            [(1, 0.8, 0.8, 0, 0, 0)],
            [
                (1, 0.3, 0.3, -0.3, 0.3, 0),
                (1, 0.5, 0.12, 0.1, -0.35, 20),
                (1, 0.1, 0.1, 0.4, 0.3, 0),
            ],
        )
    )
    truth = np.where(inclusions, 1j, body)
    maps = mri_phantoms.coil_maps(4, truth.shape)
    lines = (np.arange(size) % 2 == 0)[:, None]
    return truth, maps, mri_phantoms.scan(maps * truth, lines, noise / 2**0.5 / 1.15)


def complex_noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ (1, 1j)


def folded(views, height):
    """As a field of view of so many rows sees them."""
    out, rows = np.zeros((len(views), height, views.shape[2]), views.dtype), views.shape[1]
    np.add.at(out, (slice(None), (np.arange(rows) - rows // 2 + height // 2) % height), views)
    return out


def every(step, height, centre):
    """A mask of every so-many-th line, and of that many in the centre."""
    line = np.arange(height)[:, None] - height // 2
    return (line % step == 0) | ((line >= -centre // 2) & (line < centre // 2))


def spiral(arms, size, samples=600):
    """(arms, samples, 2), at Nyquist's rate if all arms are used."""
    radius = size / 2 * np.sqrt(np.linspace(0, 1, samples))
    turns = 2 * np.pi * (radius + np.arange(arms)[:, None]) / arms
    return radius[:, None] * np.stack([np.sin(turns), np.cos(turns)], axis=-1)


def spokes(frames, count, size, seed=0):
    """(frames, count, size, 2): even spokes as (ky, kx), turned at random for each frame."""
    turns = np.pi * (np.arange(count) + np.random.default_rng(seed).random((frames, 1))) / count
    directions = np.stack([np.sin(turns), np.cos(turns)], axis=-1)
    return np.asarray(directions[:, :, None] * (np.arange(size) - size // 2)[:, None])


def cine_masks(shape):
    """A fifth of the lines, drawn anew for each frame."""
    frames, count, _ = shape
    rng, middle = np.random.default_rng(0), np.abs(np.arange(count) - count // 2 + 0.5) < 4
    even = rng.random((frames, count)) * ~middle
    lines = {
        "denser in the middle": [
            mri_phantoms.variable_density((count,), 5, 8, seed) for seed in range(frames)
        ],
        "evenly likely": even <= np.quantile(even, 1 / 5, axis=1, keepdims=True),
    }
    return {name: np.broadcast_to(np.array(each)[..., None], shape) for name, each in lines.items()}
