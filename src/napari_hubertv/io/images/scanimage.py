"""ScanImage's TIFF, from version 3 on.

Its pages run over the saved channels, then the frames of a slice, the slices, and the volumes. A
fast stack may end each volume with frames from the focus's way back.
"""

import os
import re
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import tifffile

from ...core.axes import other_axis
from ..files import FilePath
from ..lazy import Planes
from .model import Channel, Image, ImageMetadata

KIND = "a ScanImage TIFF file"
SETTING = re.compile(r"(?:state\.acq\.|scanimage\.)?(?:SI\d?\.)?([\w.]+) *= *(.*)")


class _Settings:
    """Each has had several names, which are asked for from the newest to the oldest."""

    def __init__(self, page: Any) -> None:
        lines = map(SETTING.match, f"{page.software}\n{page.description}".splitlines())
        self._texts = {found[1]: found[2].strip() for found in lines if found}

    def get(self, *names: str, default: Any = None) -> Any:
        texts = (self._texts[name] for name in names if self._texts.get(name, "[]") != "[]")
        return next(map(tifffile.matlabstr2py, filter(None, texts)), default)


class _Plan(NamedTuple):
    """Frames are counted as they were saved, after any averaging."""

    channels: list[int]
    averaged: int
    slices: int = 1
    repeats: int = 1
    flyback: int = 0
    is_fast: bool = False


def read(path: FilePath) -> Image:
    with _opened(path) as file:
        page, count = file.pages.first, len(file.pages)
        settings, notes = _Settings(page), list[str]()
    plan = _plan(settings)
    # A long acquisition is cut into files at any frame.
    before = (int(settings.get("frameNumberAcquisition", default=1)) - 1) // plan.averaged
    frames = _frames(plan, before, count // len(plan.channels), notes)
    pages = frames[..., None] * len(plan.channels) + np.arange(len(plan.channels))
    labels = ["t", "z", other_axis("repeat") if len(pages) > 1 else "t", "c"]
    labels = [label for label, length in zip(labels, pages.shape, strict=True) if length > 1]
    pages = pages.squeeze()
    metadata = ImageMetadata.plain((*pages.shape, *page.shape), [*labels, "y", "x"])
    metadata.warnings += notes
    with metadata.reading("voxel size"):
        _calibrate(settings, plan, len(frames) > 1, metadata)
    with metadata.reading("channels"):
        if names := settings.get("hChannels.channelName"):
            metadata.set_channels([Channel(np.ravel(names)[n - 1]) for n in plan.channels])
    data = Planes(path, KIND, metadata.shape, page.dtype, pages.ndim, partial(_decode, pages))
    return Image(data, metadata)


def _opened(path: FilePath) -> tifffile.TiffFile:
    """Old versions wrote no links to pages beyond 2 GB. tifffile reckons their places from the
    file's size, which can miss the last page, so it does that only where it must."""
    return tifffile.TiffFile(path, is_scanimage=os.path.getsize(path) >= 1 << 31)


def _plan(settings: _Settings) -> _Plan:
    get = settings.get
    saved = [n for n in range(1, 5) if get(f"savingChannel{n}")]
    channels = np.ravel(get("hChannels.channelSave", "channelsSave", default=saved)).tolist() or [1]
    frames = get("hStackManager.framesPerSlice", "acqNumFrames", "numberOfFrames", default=1)
    averaged = get("hScan2D.logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave")
    averaged = int(averaged or (frames if get("averaging") else 1))
    counts = (f"hStackManager.{key}" for key in ("actualNumSlices", "slicesPerAcq", "numSlices"))
    slices = int(get(*counts, "stackNumSlices", "numberOfZSlices", default=1))
    if slices < 2 or not get("hStackManager.enable", default=True):
        return _Plan(channels, averaged)
    if mode := get("hStackManager.stackMode"):  # since 2020
        taken = get("hStackManager.numFramesPerVolume", default=0)
        flyback = get("hStackManager.numFramesPerVolumeWithFlyback", default=taken) - taken
        is_fast = mode == "fast"
    elif is_fast := bool(get("hFastZ.enable", "fastZEnable")):
        discards = get("hFastZ.discardFlybackFrames", "fastZDiscardFlybackFrames", default=False)
        count = get("hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames", default=0)
        frames, flyback = 1 if get("hFastZ.enable") else frames, count * discards
    else:
        flyback = 0
    if not np.isfinite(frames):  # It never left the first slice.
        return _Plan(channels, averaged)
    repeats = max(int(frames) // averaged, 1)
    return _Plan(channels, averaged, slices, repeats, int(flyback) // averaged, is_fast)


def _frames(plan: _Plan, before: int, count: int, notes: list[str]) -> Any:
    """The number of the file's frame at each volume, slice and repeat."""
    size = plan.slices * plan.repeats
    period = size + plan.flyback
    starts = np.arange(-before % period, count - size + 1, period)
    if len(starts):
        frames = starts[:, None, None] + np.arange(size).reshape(plan.slices, -1)
    else:  # A stack that was stopped early, or a part of one.
        first = -before % plan.repeats if count >= 2 * plan.repeats else 0
        slices = min((count - first) // plan.repeats, plan.slices)
        frames = np.arange(first, first + slices * plan.repeats or count)
        frames = frames.reshape(1, slices or 1, -1)
    if left := np.count_nonzero((before + np.arange(count)) % period < size) - frames.size:
        notes.append(f"{left} of the file's frames belong to no whole volume, and are left out.")
    return frames


def _calibrate(
    settings: _Settings, plan: _Plan, has_volumes: bool, metadata: ImageMetadata
) -> None:
    get = settings.get
    rate = get("hRoiManager.scanFrameRate", "scanFrameRate", "frameRate")
    period = get("hRoiManager.scanFramePeriod", "scanFramePeriod", default=rate and 1 / rate)
    frames = plan.slices * plan.repeats + plan.flyback if has_volumes else 1
    if period and (plan.is_fast or plan.slices == 1 or not has_volumes):  # A motor takes its time.
        metadata.calibrate("t", period * plan.averaged * frames, "s")
    steps = ("hStackManager.actualStackZStepSize", "hStackManager.stackZStepSize")
    metadata.calibrate("z", get(*steps, "stackZStepSize", "zStepSize"), "µm")
    metadata.calibrate_by_positions("z", np.ravel(get("hStackManager.zs", default=())), "µm")
    if get("hRoiManager.mroiEnable"):
        metadata.warnings.append(
            "The file was scanned by regions, which lie one above another in each frame. If there "
            "are several, crop them apart."
        )
    elif corners := get("hRoiManager.imagingFovUm"):
        width, height = np.linalg.norm(np.diff(corners, axis=0), axis=1)[:2]
        metadata.calibrate("y", height / metadata.shape[-2], "µm")
        metadata.calibrate("x", width / metadata.shape[-1], "µm")


def _decode(pages: Any, path: str, places: list[Any]) -> Iterator[Any]:
    with _opened(path) as file:
        for place in places:
            yield file.pages[int(pages[place])].asarray()
