"""A layer for each widget to work on."""

import numpy as np
from support.ct import half_turn, scan_of

from napari_hubertv.datasets import mri_phantoms
from napari_hubertv.datasets.phantoms import calcium_movie


def add_case(viewer, name, rng):
    """A layer for that widget, and settings that differ from its defaults."""
    if name == "Reconstruct CT":
        sinogram = rng.normal(scan_of(half_turn(40), 48), 0.3)
        viewer.add_image(sinogram, metadata={"angles": half_turn(40)})
        return {"method": "few_view", "penalty": "huber", "nonnegative": False}
    if name == "Reconstruct MRI":
        kspace = mri_phantoms.scan(
            mri_phantoms.coil_maps(4, (40, 40)) * mri_phantoms.brain(40), True, 0.05
        )
        viewer.add_image(np.abs(kspace), metadata={"complex": kspace})
        anand = {"kernel": "four_point", "tissues": 3, "tissue_penalties": ["segmentation"]}
        return {"penalty": "bilateral_huber", "max_iter": 14, **anand}
    viewer.add_image(np.outer([1, 3, 1], [1, 3, 1]), name="PSF")
    viewer.add_image(rng.normal(calcium_movie(12, 40), 0.1))
    return {
        "Smooth along axis": {"axis": 1},
        "Denoise": {"penalty": "tv", "axes": [1, 2], "channel_axis": None, "bounds": [0, None]},
        "Deconvolve": {"axes": [1, 2], "adaptive": False, "background": -0.5},
    }.get(name, {"exponent": 1.0})
