"""What MetaMorph, and so an ImageXpress, adds to a TIFF."""

from typing import Any

from .model import Channel, ImageMetadata


def describe(stated: dict[str, Any], metadata: ImageMetadata) -> None:
    plane = stated.get("PlaneInfo") or {}
    if not any(metadata.axis_labels):
        metadata.axis_labels[-2:] = "yx"
    if plane.get("spatial-calibration-state"):
        for label in "yx":
            step = plane.get(f"spatial-calibration-{label}")
            metadata.calibrate(label, step, plane.get("spatial-calibration-units"))
    with metadata.reading("description of its channels"):
        disk = str(plane.get("IXConfocal Module Disk", ""))
        optics = {
            "model": "spinning_disk" if disk.startswith("IN") else None,
            "numerical_aperture": float(plane.get("_MagNA_", 0)),
            "immersion_index": float(plane.get("_MagRI_", 0)),
            "wavelength": float(plane.get("wavelength", 0)) / 1000,
        }
        metadata.set_channels([Channel(plane.get("_IllumSetting_", ""), optics=optics)])
