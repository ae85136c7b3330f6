"""Fields of faint spots, and what a result has kept of them."""

import numpy as np
from scipy import ndimage, spatial


def spot_grid(rng, shape, width, peaks, pitch=24):
    """Gaussian spots on a jittered grid, their sites, and the height of each."""
    sites = np.indices([n // pitch for n in shape]).reshape(len(shape), -1).T * pitch + pitch // 2
    sites += rng.integers(-2, 3, sites.shape)
    heights, points = rng.permutation(np.resize(peaks, len(sites))), np.zeros(shape)
    points[*sites.T] = heights * (2 * np.pi * width**2) ** (len(shape) / 2)
    return ndimage.gaussian_filter(points, width), sites, heights


def light_kept(image, spots, sites, width):
    """Within three widths of those ``sites``, over the level far from all ``spots``."""
    marks = np.ones(image.shape, bool)
    marks[*sites.T] = False
    near, far = ndimage.distance_transform_edt(marks) <= 3 * width, spots < 1e-4 * spots.max()
    return (image[near].mean() - image[far].mean()) / spots[near].mean()


def found_among_peaks(image, sites):
    """How many of the ``sites`` have one of as many highest peaks within two samples."""
    places = np.argwhere(image == ndimage.maximum_filter(image, 5))
    highest = places[np.argsort(-image[*places.T])[: len(sites)]]
    return int(np.sum(spatial.KDTree(highest).query(sites)[0] <= 2.3))
