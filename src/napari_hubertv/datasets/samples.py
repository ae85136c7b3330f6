"""The entries under File > Open Sample: phantoms with noise, as napari's layer data."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from ..io.ct.model import Frames, Tomogram
from ..io.images.model import CHANNELS, Channel, Image, ImageMetadata
from ..io.layer_data import LayerData, ct_layers, image_layers, mri_layers
from ..io.mri.model import LabelledArray, MriScan
from ..io.units import PIXEL
from ..optics.models import optical_psf
from ..optics.settings import Optics
from . import cone_phantoms, mri_phantoms, phantoms

_CELL_GEOMETRY = {
    "scale": phantoms.CELL_VOXEL_SIZE,
    "units": ("µm",) * 3,
    "axis_labels": ("z", "y", "x"),
}


def noisy_cells() -> list[LayerData]:
    """Cells as a camera sees them: shot noise that spills into neighbouring pixels, read noise,
    and a few hot pixels. An intensity of 1 is 60 photons, on a background of 12."""
    rng, clean = np.random.default_rng(1), phantoms.cells()
    shot = rng.poisson(photons := 12 + 60 * clean) - photons
    noise = 1.5 * ndimage.gaussian_filter(shot, (0, 0.5, 0.5)) + rng.normal(0, 1.5, clean.shape)
    noise[:, *rng.integers(clean.shape[1:], size=(5, 2)).T] += 150
    volume = (clean + noise / 60).astype(np.float32)
    return [(volume, {"name": "cells", "contrast_limits": (0, 1), **_CELL_GEOMETRY}, "image")]


def dim_cells() -> list[LayerData]:
    """Cells of up to 20 photons a voxel, from a camera of gain 4, offset 100 and read noise 3."""
    rng = np.random.default_rng(2)
    counts = rng.normal(100 + 4 * rng.poisson(0.5 + 20 * phantoms.cells()), 3)
    settings = {"name": "dim cells", "contrast_limits": (95, 190), **_CELL_GEOMETRY}
    return [(counts.round().astype(np.uint16), settings, "image")]


def two_channel_image(seed: int = 0) -> Image:
    """Dim membranes and brighter nuclei, as a file of a confocal microscope would hold them."""
    rng = np.random.default_rng(10 + seed)
    membranes, nuclei = phantoms.stained_cells(seed=seed)
    counts = [
        rng.normal(100 + gain * rng.poisson(0.5 + photons * clean), 3)
        for clean, photons, gain in ((membranes, 20, 4), (nuclei, 40, 9))
    ]
    optics = {"model": "confocal", "numerical_aperture": 0.5, "immersion_index": 1.0, "pinhole": 1}
    channels = [
        Channel(name, colour, optics | {"wavelength": light, "excitation_wavelength": laser})
        for name, colour, light, laser in (
            ("membranes", "#00ff00", 0.52, 0.488),
            ("nuclei", "#ff00ff", 0.67, 0.64),
        )
    ]
    data, scale = np.round(counts).astype(np.uint16), [1.0, *phantoms.CELL_VOXEL_SIZE]
    metadata = ImageMetadata.plain(data.shape, ("c", "z", "y", "x"))
    return Image(
        data, replace(metadata, scale=scale, units=[PIXEL, *["µm"] * 3], channels=channels)
    )


def two_channels() -> list[LayerData]:
    return [
        (np.asarray(data), settings | {"contrast_limits": (100, top)}, kind)
        for (data, settings, kind), top in zip(
            image_layers(two_channel_image(), "cells"), (190, 520), strict=True
        )
    ]


def noisy_calcium_movie() -> list[LayerData]:
    """A time-lapse with Gaussian noise, for smoothing along time."""
    movie = np.random.default_rng(3).normal(phantoms.calcium_movie(), 0.1).astype(np.float32)
    settings = {"name": "calcium", "axis_labels": ("t", "y", "x"), "contrast_limits": (0, 0.8)}
    return [(movie, settings, "image")]


def moving_cells() -> list[LayerData]:
    """A time-lapse of up to 20 photons a pixel, from the camera of `dim_cells`."""
    rng = np.random.default_rng(9)
    counts = rng.normal(100 + 4 * rng.poisson(0.5 + 20 * phantoms.crawling_cells()), 3)
    settings = {"name": "moving cells", "axis_labels": ("t", "y", "x")}
    return [(counts.round().astype(np.uint16), settings | {"contrast_limits": (95, 190)}, "image")]


FILAMENT_PHOTONS = 4000


def blurred_filaments() -> list[LayerData]:
    """Filaments in a widefield microscope with a water objective, and its PSF."""
    clean, voxel = phantoms.filaments(), (0.25, 0.08, 0.08)
    optics = Optics("widefield", 1.1, 0.52, 1.333)
    # No wider than the image, so that its layer does not shrink the view.
    psf = optical_psf((len(clean), *(length // 2 for length in clean.shape[1:])), voxel, optics)
    photons = 1 + FILAMENT_PHOTONS * signal.fftconvolve(clean, psf, "same")
    counts = np.random.default_rng(4).poisson(photons).astype(np.uint16)
    middle = (np.subtract(clean.shape, psf.shape) // 2) * voxel
    geometry = {**_CELL_GEOMETRY, "scale": voxel}
    metadata = {CHANNELS: [{"optics": optics.described()}]}
    source = {"name": "filaments", "contrast_limits": (0, 250), "metadata": metadata, **geometry}
    hidden = {"name": "PSF", "translate": middle, "visible": False, **geometry}
    return [(psf.astype(np.float32), hidden, "image"), (counts, source, "image")]


def low_dose_scan() -> list[LayerData]:
    """A porous rod at 1,000 photons a ray, on an uneven detector whose axis is off its middle."""
    rng, angles = np.random.default_rng(5), np.linspace(0, 180, 240, endpoint=False)
    offsets, heights = np.arange(256) - 131.5, (np.arange(12) - 6) / 120
    sections = map(phantoms.porous_rod, heights)
    rows = [phantoms.project_ellipses(each, 240, angles[:, None], offsets) for each in sections]
    beam = rng.normal(1000, 30, (len(heights), len(offsets)))

    def expose(photons: NDArray[np.float64], count: int) -> NDArray[np.uint16]:
        counts = rng.normal(100 + rng.poisson(photons, (count, *beam.shape)), 2)
        return counts.round().astype(np.uint16)

    projections = expose(beam * np.exp(-0.02 * np.stack(rows, axis=1)), len(angles))
    flats, darks = (Frames(expose(photons, 20), None) for photons in (beam, 0 * beam))
    return ct_layers(Tomogram("rod", Frames(projections, angles), flats, darks, (5, 5)))


def cone_beam_scan() -> list[LayerData]:
    """A seed in a laboratory scanner, at 3,000 photons a ray, with the axis off the middle."""
    angles = np.arange(0.0, 360, 3)
    heights = np.arange(112) - 56
    offsets = np.arange(128) - 65.5
    seed = cone_phantoms.seed(62)
    lines = cone_phantoms.project_ellipsoids(seed, angles, heights[:, None], offsets, 400)
    counts = np.random.default_rng(8).poisson(3000 * np.exp(-0.025 * lines)).astype(np.uint16)
    flat = Frames(np.full((1, *counts.shape[1:]), 3000, np.uint16), None)
    cone = {"source_to_axis": 20_000, "source_to_detector": 80_000}
    return ct_layers(Tomogram("seed", Frames(counts, angles), flat, None, (200, 200), cone=cone))


def few_view_sinogram() -> list[LayerData]:
    """Line integrals of the Shepp-Logan head from 32 directions, with a little noise."""
    angles, offsets = np.arange(32) * 180 / 32, np.arange(256) - 128
    rays = [  # Three to a pixel, as a detector averages over its width.
        phantoms.project_ellipses(phantoms.HEAD, 256, angles[:, None], offsets + shift)
        for shift in (-1 / 3, 0, 1 / 3)
    ]
    noise = np.random.default_rng(6).normal(0, 0.1, rays[0].shape)
    sinogram = (np.mean(rays, axis=0) + noise).astype(np.float32)
    settings = {"name": "head", "axis_labels": ("angle", "x"), "metadata": {"angles": angles}}
    return [(sinogram, settings, "image")]


def regular_kspace() -> list[LayerData]:
    """A head through 8 coils: every other line, and the middle 24 for calibration."""
    line = np.arange(192)[:, None] - 96
    return _coil_scan("twofold", (line % 2 == 0) | ((line >= -12) & (line < 12)))


def variable_density_kspace() -> list[LayerData]:
    """The same head, from a random sixth of its k-space."""
    return _coil_scan("sixfold", mri_phantoms.variable_density((192, 192), 6))


def perfusion_kspace() -> list[LayerData]:
    """A bolus passing through a head, seen by one coil that samples a seventh of each frame."""
    masks = np.array([mri_phantoms.variable_density((128, 128), 7, 8, seed) for seed in range(40)])
    kspace = mri_phantoms.scan(mri_phantoms.perfusion(len(masks)), masks, 0.02)
    return mri_layers(MriScan("perfusion", LabelledArray(kspace, ("t", "ky", "kx")), (1.8, 1.8)))


def _coil_scan(name: str, mask: NDArray[np.bool_]) -> list[LayerData]:
    views = mri_phantoms.coil_maps(8, (192, 192)) * mri_phantoms.brain()
    kspace = LabelledArray(mri_phantoms.scan(views, mask, 0.03), ("coil", "ky", "kx"))
    return mri_layers(MriScan(name, kspace, (1.2, 1.2)))
