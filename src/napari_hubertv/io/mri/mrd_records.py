"""ISMRMRD's acquisitions: a readout of every coil, with its flags and counters."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ...core import Array

COUNTERS = {"set": "set", "contrast": "echo", "slice": "slice", "repetition": "t", "phase": "phase"}
UNEVEN = 0.02  # of the step between slices


class Flag(IntEnum):
    """As the specification names them after ACQ_IS_, and counts them: from 1."""

    NOISE_MEASUREMENT = 19
    PARALLEL_CALIBRATION = 20
    PARALLEL_CALIBRATION_AND_IMAGING = 21
    REVERSE = 22
    NAVIGATION_DATA = 23
    PHASECORR_DATA = 24
    HPFEEDBACK_DATA = 26
    DUMMYSCAN_DATA = 27
    RTFEEDBACK_DATA = 28
    SURFACECOILCORRECTIONSCAN_DATA = 29
    PHASE_STABILIZATION_REFERENCE = 30
    PHASE_STABILIZATION = 31


NOT_IMAGING = (Flag.NOISE_MEASUREMENT, *(flag for flag in Flag if flag > Flag.REVERSE))


def flagged(records: Any, *flags: Flag) -> Array:
    bits = np.uint64(sum(1 << (flag - 1) for flag in flags))
    return np.asarray(records["head"]["flags"] & bits != 0)


def kept(head: Any) -> slice:
    count = int(head["number_of_samples"])
    return slice(int(head["discard_pre"]), count - int(head["discard_post"]))


def samples(record: Any) -> Array:
    """(coils, samples)"""
    head = record["head"]
    shape = (head["active_channels"], head["number_of_samples"])
    return np.asarray(record["data"].view(np.complex64).reshape(shape)[:, kept(head)])


class Counters(NamedTuple):
    """Those that vary."""

    labels: tuple[str, ...]
    lengths: tuple[int, ...]
    places: Array
    """(records, counters)"""


def counters(records: Array) -> Counters:
    indices = records["head"]["idx"]
    found = {label: np.unique(indices[key], return_inverse=True) for key, label in COUNTERS.items()}
    varying = {label: entry for label, entry in found.items() if len(entry[0]) > 1}
    places = np.array([inverse for _, inverse in varying.values()], int).reshape(-1, len(records))
    return Counters(tuple(varying), tuple(len(values) for values, _ in varying.values()), places.T)


def sort_slices(records: Array, imaging: Array, warnings: list[str]) -> float | None:
    """Renumber them in place by their positions, since scanners interleave them. Gives the step
    between them in mm. ``imaging`` marks the records to go by."""
    heads = records["head"][imaging]
    numbers, firsts = np.unique(heads["idx"]["slice"], return_index=True)
    positions, normals = (heads[key][firsts].astype(float) for key in ("position", "slice_dir"))
    if np.abs(normals @ normals[0]).min() < 0.99 * (normals[0] @ normals[0]):
        warnings.append("The slices are not parallel, so their stack is not a volume.")
        return None
    normal = normals[0] if normals[0].any() else np.linalg.svd(positions - positions[0])[2][0]
    if not normals[0].any():
        normal = normal * np.sign(normal[np.abs(normal).argmax()])
    heights = positions @ normal / np.linalg.norm(normal)
    steps = np.diff(np.sort(heights))
    if not steps.size or steps.min() < 1e-3:
        return None
    ranks = np.zeros(records["head"]["idx"]["slice"].max() + 1, np.uint16)
    ranks[numbers] = heights.argsort().argsort()
    records["head"]["idx"]["slice"] = ranks[records["head"]["idx"]["slice"]]
    step = round(float(np.median(steps)), 4)
    if np.ptp(steps) > UNEVEN * step:
        warnings.append(
            f"The slices are {steps.min():.3g} to {steps.max():.3g} mm apart, but are shown at "
            f"even steps of {step:.3g} mm."
        )
    return step
