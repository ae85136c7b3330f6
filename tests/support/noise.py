"""Simulated microscope noise, and the best result that tuning on the clean image gives."""

import math
from functools import partial

import numpy as np
from scipy import ndimage, signal
from skimage import io

import napari_hubertv as hv


def smoothed(white, widths):
    """By a Gaussian along the last axes, as after deskewing or registration."""
    widths = (0,) * white.ndim + tuple(widths)
    return ndimage.gaussian_filter(white, widths[-white.ndim :], mode="wrap")


def trailing(white, memory):
    """Each sample keeps a share of the one before it, as behind a slow amplifier."""
    twice = signal.lfilter([1], [1, -memory], np.concatenate([white, white], axis=-1))
    return twice[..., white.shape[-1] :]


def interpolated(white):
    """As by bilinear demosaicing: neighbours correlate by 2/3, both ways."""
    for axis in range(white.ndim)[-2:]:
        white = ndimage.convolve1d(white, [1, 2, 1], axis, mode="wrap")
    return white


def _mixed(*parts):
    """The sum of (share of the variance, field) pairs."""
    return sum(math.sqrt(share) * field / field.std() for share, field in parts)


def _offsets(draw, axes):
    """One value along all of the given axes."""
    field = draw()
    index = [slice(1) if axis - field.ndim in axes else slice(None) for axis in range(field.ndim)]
    return np.broadcast_to(field[*index], field.shape)


CORRELATIONS = {
    "white": lambda draw: draw(),
    "smoothed along x": lambda draw: smoothed(draw(), [1]),
    "smoothed in the plane": lambda draw: smoothed(draw(), [0.7, 0.7]),
    "interpolated": lambda draw: interpolated(draw()),
    "interpolated, with a tail": lambda draw: _mixed(
        (0.85, smoothed(draw(), [0.6, 0.6])), (0.15, smoothed(draw(), [2, 2]))
    ),
    "faint trail": lambda draw: trailing(draw(), 0.1),
    "trail": lambda draw: trailing(draw(), 0.5),
    "long trail": lambda draw: trailing(draw(), 0.9),
    "streaks": lambda draw: _mixed((0.6, draw()), (0.4, smoothed(draw(), [8]))),
    "row offsets": lambda draw: _mixed((0.7, draw()), (0.3, _offsets(draw, [-1]))),
    "column offsets": lambda draw: _mixed((0.85, draw()), (0.15, _offsets(draw, [-3, -2]))),
}


def correlated(rng, shape, kind):
    """Gaussian noise of unit variance."""
    field = CORRELATIONS[kind](partial(rng.standard_normal, shape))
    return field / field.std()


def shot(rng, photons, kind="white", read_noise=0.5, multiplier=False):
    """Photon counts whose errors are spread as ``kind`` says, at an unchanged variance.

    A ``multiplier`` gives each photon a random gain, as a photomultiplier or an EMCCD does.
    """

    def draw():
        counts = rng.poisson(photons)
        return rng.normal(rng.gamma(counts) if multiplier else counts, read_noise) - photons

    errors = CORRELATIONS[kind](draw)
    return photons + errors * (draw().std() / errors.std())


def dim_stack(rng, shape=(21, 150, 150), rounded=True):
    """Noise of a third of a grey level, and the truth."""
    x = np.arange(shape[-1])
    clean = np.broadcast_to(2 + 2 * np.exp(-((x % 50 - 25) ** 2) / 30), shape)
    noisy = rng.normal(clean, 0.35)
    return (noisy.round().astype(np.uint8) if rounded else noisy), clean


def real_scenes(folder):
    """The name, first noisy frame and long exposure of each public scene."""
    for path in sorted((folder / "real_noise").glob("*_clean.*")):
        clean = io.imread(path).astype(float)
        noisy = io.imread(min(path.parent.glob(path.stem.replace("clean", "noisy*"))))
        if not path.name.startswith("fmd"):  # The two were scaled separately.
            clean = np.polyval(np.polyfit(clean.ravel(), noisy.ravel().astype(float), 1), clean)
        yield path.name.split("_clean")[0], noisy, clean


def least_error(noisy, clean, deltas=(0, 0.1, 0.3, 1, 3, 9), **options):
    """The least mean squared error over strength, and over ``deltas`` in noise levels."""
    sigma, best, start = float(np.std(noisy - clean)), math.inf, 0
    for delta in deltas:
        errors = {}

        def error(notch, delta=delta, errors=errors):
            if notch not in errors:
                given = {"strength": sigma * 0.6 * 1.25**notch, "delta": sigma * delta}
                errors[notch] = np.mean((hv.denoise(noisy, **given, **options).image - clean) ** 2)
            return errors[notch]

        for step in (2, -2, 1, -1):
            while abs(start) < 32 and error(start + step) < error(start):
                start += step
        best = min(best, float(error(start)))
    return best


def spot_field(rng, shape, widths, peak, pitch=24):
    """Gaussian spots on a jittered grid, and masks of what is near them and far from them."""
    sites = np.indices([n // pitch for n in shape]).reshape(len(shape), -1) * pitch + pitch // 2
    points = np.zeros(shape)
    points[tuple(sites + rng.integers(-2, 3, sites.shape))] = 1
    spots = ndimage.gaussian_filter(points, widths)
    distance = ndimage.distance_transform_edt(points == 0, 1 / np.broadcast_to(widths, len(shape)))
    return spots * (peak / spots.max()), distance <= 3, distance > 5


def _counted(rng, light):
    """Photons with a little read noise."""
    return rng.normal(rng.poisson(light), 1.5)


def _divided(rng, light, response):
    return _counted(rng, light * response) / response, light


def _fading(fold):
    def edit(rng, light):
        curve = np.geomspace(1, 1 / fold, len(light))
        return _divided(rng, light, curve.reshape(-1, *[1] * (light.ndim - 1)))

    return edit


def _flat_fielded(rng, light):
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in light.shape[-2:]), indexing="ij")
    return _divided(rng, light, np.exp(-(y**2) - x**2))


def _by_tile(light, values):
    rows, columns = (np.arange(n) * 3 // n for n in light.shape[-2:])
    return np.reshape(values, (3, 3))[np.ix_(rows, columns)]


def _mosaic(rng, light):
    return _divided(rng, light, _by_tile(light, rng.permutation(np.geomspace(0.25, 2, 9))))


def _overlaps(rng, light):
    return _divided(rng, light, _by_tile(light, [1, 2, 1, 2, 4, 2, 1, 2, 1]))


def _registered(rng, light):
    shifts = rng.uniform(-0.5, 0.5, (len(light), 2))
    move = partial(ndimage.shift, order=1, mode="mirror")
    return tuple(np.stack([*map(move, each, shifts)]) for each in (_counted(rng, light), light))


EDITS = {
    "as recorded": lambda rng, light: (_counted(rng, light), light),
    "flat-fielded": _flat_fielded,
    "mosaic of unlike gains": _mosaic,
    "averaged overlaps": _overlaps,
    "smoothed along x": lambda rng, light: (shot(rng, light, "smoothed along x"), light),
    "corrected 3-fold": _fading(3),
    "corrected 30-fold": _fading(30),
    "registered": _registered,
}
"""Each gives an image and its truth, from the light. The last three are for stacks and movies."""


def emccd(rng, light):
    """In photons. Each is multiplied by a random gain."""
    return rng.normal(rng.gamma(rng.poisson(light)), 0.1)


def best_blur_error(noisy, clean, axes=None):
    """The least mean squared error of any Gaussian blur."""
    widths = (0, *np.geomspace(0.3, 8, 22))
    blurs = (ndimage.gaussian_filter(np.float32(noisy), width, axes=axes) for width in widths)
    return min(float(np.mean((blur - clean) ** 2)) for blur in blurs)
