"""Arrays placed so that a loop can stream through several at once."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

PAGE = 4096
STAGGER = 13 * 64  # bytes: whole cache lines, and a count that shares no factor with a page's


def staggered_zeros(size: int, dtype: DTypeLike, lane: int, lead: int = 0) -> NDArray[Any]:
    """Zeros whose element ``lead`` starts a cache line, at a place in its page set by ``lane``.

    Large arrays otherwise all start 16 bytes into a page, where every other vector straddles two
    cache lines and all streams compete for the same cache sets.
    """
    item = np.dtype(dtype).itemsize
    block = np.zeros(size + PAGE // item, dtype)
    start = (lane * STAGGER - lead * item - block.ctypes.data) % PAGE // item
    return block[start : start + size]
