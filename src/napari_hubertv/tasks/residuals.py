"""What a result leaves unexplained of its data, and whether that looks like noise."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from napari_hubertv.operators.projector import Projector
from napari_hubertv.tasks import inputs
from napari_hubertv.tasks.ct import loading
from napari_hubertv.tasks.ct.fan import check_fan
from napari_hubertv.tasks.ct.setup import Request
from napari_hubertv.tasks.ct.setup import set_up as set_up_ct
from napari_hubertv.tasks.geometry import check_geometry
from napari_hubertv.tasks.memory import check_memory
from napari_hubertv.tasks.mri.acquisition import load_kspace
from napari_hubertv.tasks.mri.setup import set_up as set_up_mri
from napari_hubertv.tasks.noise import estimate_noise
from napari_hubertv.tasks.psf import prepare_psf
from napari_hubertv.tasks.psf_axes import match_psf
from napari_hubertv.tasks.units import Units

Array = NDArray[Any]

# Beyond either, the removed part is more than noise.
MOST_LEVEL, MOST_COARSENESS = 1.3, 1.5


class Removed(NamedTuple):
    image: Array
    level: float
    """Its RMS over the noise's."""
    coarseness: float
    """Its power at coarse scales, over what white noise of its level would have there."""

    @property
    def holds_structure(self) -> bool:
        return self.level > MOST_LEVEL or self.coarseness > MOST_COARSENESS


def removed_part(report: dict[str, Any], image: Any, data: Any, arrays: dict[str, Any]) -> Removed:
    """``arrays`` are the task's arguments that the report only describes, such as the PSF."""
    check_memory(48 * math.prod(np.shape(data)), "Inspect a run on a crop, or on a coarser level.")
    used, data, image = {**report["parameters"], **arrays}, np.asarray(data), np.asarray(image)
    if missing := [name for name, value in used.items() if inputs.is_description(value)]:
        raise ValueError(
            f"This needs the {missing[0]} of the run, which a file does not keep. Save the "
            "result's recipe, and run it again."
        )
    if report["task"] == "reconstruct_ct":
        return _of_sinogram(used, image, data)
    if report["task"].startswith("reconstruct") and np.iscomplexobj(data):
        return _of_kspace(used, image, data, dynamic=report["task"] == "reconstruct_dynamic")
    if image.shape != data.shape:
        raise ValueError(
            f"The source has shape {data.shape}, and the result {image.shape}. Choose the layer "
            "that the result was made from."
        )
    return _of_image(used, image, data, report["noise"], blurred=report["task"] == "deconvolve")


def _of_image(
    used: dict[str, Any], image: Array, data: Array, noises: list[Any], blurred: bool
) -> Removed:
    axes = [used["axis"]] if "axis" in used else used.get("axes")
    spacing = used.get("spacing") if blurred else None
    geometry = check_geometry(
        data.shape,
        axes,
        used.get("channel_axis"),
        spacing,
        bool(used.get("axes") and used.get("alpha")),
    )
    removed, figures = np.zeros(data.shape, np.float32), []
    if blurred:
        if used.get("psf") is None:
            raise ValueError("Choose the PSF that the result was made with.")
        geometry, psfs, steps = match_psf(used["psf"], used["psf_spacing"], geometry)
    views = zip(*map(geometry.channels, (data, image, removed)), strict=True)
    for index, (observed, fitted, out) in enumerate(views):
        fitted, inner = fitted.reshape(geometry.packed_shape).astype(float), [slice(None)] * 4
        if blurred:
            lengths = [geometry.shape[axis] for axis in geometry.axes]
            psf = prepare_psf(psfs[index], lengths, np.divide(geometry.spacing, steps).tolist())
            psf = geometry.packed_kernel(psf)[None]
            # The result lacks what lay beyond its faces, so they are left out of the figures.
            padded = np.pad(fitted, [(n // 2, n // 2) for n in psf.shape], "symmetric")
            fitted = signal.fftconvolve(padded, psf, "valid") + np.ravel(used["background"])[index]
            trims = np.minimum(np.floor_divide(psf.shape, 2), np.floor_divide(fitted.shape, 4))
            inner = [slice(trim, n - trim) for trim, n in zip(trims, fitted.shape, strict=True)]
        observed = observed.reshape(fitted.shape)
        unseen = np.isnan(observed)
        observed = np.where(unseen, fitted, observed)
        noise = noises[index] if noises else _measured(observed)
        if blurred and noise.get("unmeasured", 0) > np.count_nonzero(unseen):
            unseen |= ndimage.maximum_filter(observed == 0, psf.shape)  # padding
        difference = np.where(unseen, 0, observed - fitted)
        out[...] = difference.reshape(out.shape)
        scores = (difference / _deviation(noise, fitted))[*inner]
        figures.append(_judge(scores, 1 - unseen[*inner].mean()))
    return Removed(removed, *np.max(figures, axis=0).tolist())


def _measured(data: Array) -> dict[str, Any]:
    """For a run that was given its strength, and so never measured the noise."""
    units = Units(inputs.check_image(data, "The source"))
    noise = estimate_noise(units.load(np.float32))
    return noise.describe(noise.model("auto"), units)


def _deviation(noise: dict[str, Any], fitted: Array) -> Any:
    if noise["model"] != "poisson":
        return noise["sigma"] or 1e-6 * float(np.abs(fitted).max()) or 1.0
    photons = np.maximum(fitted - noise["offset"], noise["gain"] / 10)
    return np.sqrt(noise["read_noise"] ** 2 + noise["gain"] * photons)


def _judge(scores: Array, share: float = 1.0) -> tuple[float, float]:
    """The level and coarseness of (batch, z, y, x) errors, in units of the noise.

    Only a ``share`` of them were measured. The rest are zero.
    """
    sides = [1, *(min(n, 5 if scores.shape[1] == 1 else 3) for n in scores.shape[1:])]
    power = float(np.mean(scores**2)) / (share or 1)
    squares = math.prod(sides) * ndimage.uniform_filter(scores, sides, mode="constant") ** 2
    # A sparse specimen barely moves the mean. White noise has 0.2 % of these above 9.5.
    coarse = max(float(squares.mean()) / (share or 1), float(np.quantile(squares, 0.998)) / 9.5)
    return math.sqrt(power), coarse / power if power else 0.0


def _of_sinogram(used: dict[str, Any], image: Array, data: Array) -> Removed:
    """Of the line integrals, as they were after stripe removal and rebinning."""
    angles = loading.check_angles(used["angles"], loading.check_shape(data.shape))
    scan, _ = loading.load_scan(data, angles, used["weights"], used["flats"], used["darks"], "omit")
    geometry = (
        used["center"],
        used["size"],
        used["pad"],
        used["pixel_size"],
        check_fan(used["fan"]),
    )
    setup = set_up_ct(scan, Request(*geometry, stacked=image.ndim == 3), used["remove_stripes"])
    scan, field = setup.scan, setup.field
    slices = np.asarray(
        image.reshape(-1, field.size, field.size) * setup.voxel[1], scan.lines.dtype
    )
    removed = scan.lines - Projector(scan.angles, field.columns, field.center, field.size).forward(
        slices
    )
    scores = removed * np.sqrt(1 if scan.weights is None else scan.weights)
    level, coarseness = _judge(scores[:, None] / (setup.noise.effective_sigma or 1))
    # Sharp edges always leave a trace in the views, so it counts only against the noise itself.
    shown = removed.swapaxes(0, 1) if setup.stacked else removed[0]
    return Removed(shown, level, coarseness * min(level, 1) ** 2)


def _of_kspace(used: dict[str, Any], image: Array, data: Array, dynamic: bool) -> Removed:
    """Its magnitude over the coils. Coarse scales are the innermost tenth of the samples."""
    batch = "frames" if dynamic else "slices" if used["multislice"] else None
    where = (used["mask"], used["trajectory"], used["image_shape"])
    scan = load_kspace(data, *where, batch, np.complex64, "omit")
    setup = set_up_mri(scan, used["maps"], used["calibration"], used["noise_scan"], dynamic)
    x = (image / setup.unit).reshape(scan.packed_shape).astype(np.complex64)
    views = zip(setup.encoding.maps, setup.scan.data, strict=True)
    power = sum(np.abs(coil - scan.sampling.forward(each * x)) ** 2 for each, coil in views) / len(
        scan.data
    )
    radii = np.broadcast_to(scan.sampling.radii(), np.shape(power))
    sampled = np.isfinite(radii)
    mean, inner = np.mean(power, where=sampled), radii <= np.quantile(radii[sampled], 0.1)
    layout = data.shape[data.size > np.size(power) or len(data) == 1 :]
    figures = math.sqrt(mean) / (setup.sigma or 1), np.mean(power, where=inner) / (mean or 1)
    return Removed(
        (np.sqrt(power) * scan.scale).astype(np.float32).reshape(layout), *map(float, figures)
    )
