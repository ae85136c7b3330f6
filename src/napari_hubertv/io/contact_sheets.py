"""Pictures of a batch's files, before and after, side by side on a few sheets."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core.axes import SPACE
from .files import replacing
from .images.model import ImageMetadata
from .layer_data import channel_colours

SIDE, CAPTION = 192, 16  # pixels
COLUMNS, PAIRS_ON_A_SHEET = 4, 48


def save_pair(path: Path, *images: tuple[Any, ImageMetadata]) -> None:
    from PIL import Image

    pair = Image.new("RGB", (2 * SIDE, SIDE))
    for index, (data, metadata) in enumerate(images):
        picture = Image.fromarray(_middle_plane(data, metadata))
        sizes = np.maximum(np.multiply(picture.size, SIDE) // max(picture.size), 1).tolist()
        # Averaging would hide the very noise that the pair is to show.
        pair.paste(picture.resize(sizes, Image.Resampling.NEAREST), (index * SIDE, 0))
    with replacing(path) as draft:
        pair.save(draft, "PNG")


def _middle_plane(data: Any, metadata: ImageMetadata) -> Any:
    """With its channels in their colours, as 8-bit RGB."""
    longer = [axis for axis, n in enumerate(data.shape) if n > 1 and axis != metadata.channel_axis]
    space = [axis for axis in longer if metadata.roles[axis] == SPACE]
    plane = (space if len(space) > 1 else longer)[-2:]
    step = max(max(data.shape[axis] for axis in plane or [0]) // (2 * SIDE), 1)
    colours = ["#ff0000", "#00ff00", "#0000ff"] if metadata.rgb else channel_colours(metadata)
    total: Any = 0
    for number, colour in enumerate(colours):
        at = [slice(n // 2, n // 2 + 1) for n in data.shape]
        for axis in plane:
            at[axis] = slice(0, data.shape[axis])
        if metadata.channel_axis is not None:
            at[metadata.channel_axis] = slice(number, number + 1)
        values = np.atleast_2d(np.asarray(data[*at]).squeeze())[::step, ::step]
        values = np.nan_to_num(np.abs(values) if np.iscomplexobj(values) else values.astype(float))
        low, high = np.percentile(values, (0.5, 99.8))
        shade = np.clip((values - low) / (high - low or 1), 0, 1)
        total = total + shade[..., None] * list(bytes.fromhex(colour[1:]))
    return np.minimum(total, 255).astype(np.uint8)


def write_sheets(folder: Path, pairs: Sequence[tuple[str, Path]]) -> None:
    """Of the pictures that `save_pair` wrote, each with its caption."""
    from PIL import Image, ImageDraw

    width, height = 2 * SIDE + CAPTION, SIDE + 2 * CAPTION
    for page, start in enumerate(range(0, len(pairs), PAIRS_ON_A_SHEET), 1):
        some = pairs[start : start + PAIRS_ON_A_SHEET]
        size = (min(COLUMNS, len(some)) * width, -(-len(some) // COLUMNS) * height)
        sheet = Image.new("RGB", size, "white")
        for index, (caption, path) in enumerate(some):
            left, top = index % COLUMNS * width, index // COLUMNS * height
            name = caption.encode("ascii", "replace").decode()[-60:]
            ImageDraw.Draw(sheet).text((left, top + 2), name, "black")
            with Image.open(path) as pair:
                sheet.paste(pair, (left, top + CAPTION))
        with replacing(folder / f"contact_sheet_{page}.png") as draft:
            sheet.save(draft, "PNG", compress_level=1)
