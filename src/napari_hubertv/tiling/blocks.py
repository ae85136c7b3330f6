"""Blocks from all over a volume, on which its automatic values are chosen."""

from collections.abc import Sequence

import numpy as np

from napari_hubertv.tiling.sources import Array, Box, Source

CANDIDATES = 48


def sample_blocks(
    source: Source, lengths: Sequence[int], count: int
) -> tuple[list[Box], list[Array]]:
    """At most ``count`` blocks that range from plain to busy as the volume does."""
    places = np.maximum(np.floor_divide(source.shape, lengths), 1)
    # A Latin hypercube: along each axis, the blocks are evenly spread.
    tries = max(count, CANDIDATES)
    ranks = np.random.default_rng(0).random((tries, len(places))).argsort(axis=0)
    points = (ranks + 0.5) / tries
    # On a grid, blocks do not overlap, and few straddle the input's chunks.
    corners = np.unique((points * places).astype(int), axis=0) * lengths
    boxes = [tuple(map(slice, at.tolist(), (at + lengths).tolist())) for at in corners]
    blocks = source.read_many(boxes)
    with np.errstate(all="ignore"):
        contrast = np.nan_to_num([np.std(b.ravel()[:: b.size // 4096 | 1] + 0.0) for b in blocks])
    order = np.argsort(contrast, kind="stable")
    if contrast.any():  # Padding tells nothing.
        order = order[contrast[order] > 0]
    count = min(count, len(order))
    chosen = order[(2 * np.arange(count) + 1) * len(order) // (2 * count)]
    return [boxes[index] for index in chosen], [blocks[index] for index in chosen]
