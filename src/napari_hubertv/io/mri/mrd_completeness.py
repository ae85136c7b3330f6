"""Whether an ISMRMRD scan ran to its end. One that was stopped looks like an undersampled one."""

from collections.abc import Iterator

import numpy as np

from ...core import Array
from .mrd_header import Encoding
from .mrd_records import counters

STOPPED = "The scan seems to have been stopped early:"
PLANNED = {"slice": "slices", "repetition": "repetitions", "contrast": "echoes"}
WIDEST_GAPS = 3  # A random pattern may well end by less than so many of its own widest gaps.


def shortfalls(records: Array, encoding: Encoding) -> Iterator[str]:
    """Of the imaging ``records``, in the order of their acquisition."""
    indices, (_, lengths, places) = records["head"]["idx"], counters(records)
    for counter, name in PLANNED.items():
        planned, present = encoding.limits(counter), len(np.unique(indices[counter]))
        if planned and present < len(planned):
            yield f"The file holds only {present} of the {len(planned)} {name} that were planned."
    if empty := int(np.prod(lengths)) - (len(np.unique(places, axis=0)) if lengths else 1):
        yield f"{STOPPED} {empty} of its {np.prod(lengths)} images have no data."
    is_last = (places == places[-1]).all(axis=1)
    for step, name in ((1, "lines"), (2, "partitions")):
        numbers = indices[f"kspace_encode_step_{step}"].astype(int)
        planned = encoding.limits(f"kspace_encoding_step_{step}")
        planned = planned or range(numbers.min(), numbers.max() + 1)
        if _stops_short(own := numbers[is_last], planned):
            yield (
                f"{STOPPED} {'its last image' if lengths else 'it'} has only {name} {own.min()} to "
                f"{own.max()} of {planned[0]} to {planned[-1]}. Expect blur and ringing, or worse "
                "if the middle ones are missing."
            )


def _stops_short(numbers: Array, planned: range) -> bool:
    """Whether the last readout was at the front of the sweep, with a long way still to go. Partial
    Fourier leaves out lines too, but before the first, and a random pattern thins at both ends."""
    gaps = np.diff(np.unique(numbers))
    ahead, behind = planned[-1] - numbers.max(), numbers.min() - planned[0]
    if numbers[-1] == numbers.min():
        ahead, behind = behind, ahead
    elif numbers[-1] != numbers.max():
        return False
    is_random = len(np.unique(gaps)) > 2
    return bool(ahead > WIDEST_GAPS * gaps.max(initial=1) + 1.5 * behind * is_random)
