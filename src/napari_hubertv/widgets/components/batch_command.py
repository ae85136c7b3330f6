"""A batch as a command, with the files that it names: the recipe, its arrays and the inputs."""

import glob
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core import Arguments
from ...io.files import replacing
from ...io.images import ome_tiff
from ...io.images.model import ImageMetadata
from ...io.images.reading import is_image_file
from ...io.recipes import Recipe, load_recipe
from ...io.task_inputs.base import HDF5, read_array
from ...io.task_inputs.psf import flag_of
from ...tasks.registry import TASKS
from ..layers import stacked_psfs

RECIPE, INPUTS = "recipe.json", "inputs.txt"
LONGEST_LIST = 6000  # characters. Windows' cmd takes 8191 in all.
OTHER_SETTINGS = "The output folder is that of a run with other settings. Choose a new one."


@dataclass(frozen=True)
class Inputs:
    files: list[Path]
    patterns: list[str]
    """For a folder, one for each kind of file, which keeps the command short."""

    @classmethod
    def of(cls, text: str, recipe: Recipe) -> "Inputs":
        """A folder, or files with ; between them."""
        names = [text] if os.path.exists(text.strip()) else text.split(";")
        paths = [path_in(name) for name in names if name.strip()]
        patterns = []
        if len(paths) == 1 and paths[0].is_dir() and paths[0].suffix != ".zarr":
            folder = paths[0]
            scans = () if TASKS[recipe.steps[0].task].opener == "image" else (*HDF5, ".cfl")
            found = (each for each in folder.iterdir() if each.suffix and each.name[0] != ".")
            kinds = {
                each.suffix
                for each in found
                if (each.suffix == ".zarr" if each.is_dir() else is_image_file(each))
                or each.suffix.lower() in scans
            }
            patterns = [os.path.join(glob.escape(str(folder)), f"*{k}") for k in sorted(kinds)]
            paths = sorted({Path(name) for pattern in patterns for name in glob.glob(pattern)})
        if not paths:
            raise ValueError("There is no image to do. Choose a folder that holds some, or files.")
        return cls(paths, patterns)


def path_in(text: str) -> Path:
    """Windows' "Copy as path" puts quotes around it."""
    return Path(text.strip().strip('"')).expanduser().absolute()


def command(
    recipe: Recipe, arrays: dict[str, Any], inputs: Inputs, folder: Path, file_format: str
) -> list[str]:
    """It puts what it names into the output ``folder``. Of the ``arrays``, a path is left where it
    is, and a list has one for each channel."""
    if folder.exists() and any(
        map(folder.samefile, filter(Path.exists, {e.parent for e in inputs.files}))
    ):
        raise ValueError(
            "The output folder holds the inputs. Choose another, such as a new one within it."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / RECIPE).exists():
            recipe.save(folder / RECIPE)
        if load_recipe(folder / RECIPE).described() != json.loads(json.dumps(recipe.described())):
            raise ValueError(OTHER_SETTINGS)
        words = inputs.patterns or list(map(str, inputs.files))
        if sum(map(len, words)) > LONGEST_LIST:
            with replacing(folder / INPUTS) as draft:
                draft.write_text("\n".join([*words, ""]), "utf-8")
            words = ["--files-from", str(folder / INPUTS)]
        for name, array in arrays.items():
            path = array if isinstance(array, Path) else _saved(array, folder / name)
            words = [*words, flag_of(name), str(path)]
    except OSError as error:
        raise ValueError(f"{folder} cannot be written to: {error}. Choose another.") from None
    options = ["-o", str(folder), "--format", file_format, "--resume", "--table"]
    return ["run", str(folder / RECIPE), *words, *options]


def arrays_of(recipe: Recipe, calls: list[list[Arguments]], axis: int | None) -> dict[str, Any]:
    """Those that the steps of an image's recipe were given, by the ``calls`` of each of their
    channels, which lie along ``axis`` in a file. A scan's arrays belong to that scan alone."""
    arrays: dict[str, Any] = {}
    for step, channels in zip(recipe.steps, calls, strict=True):
        for name in step.needs if channels and TASKS[step.task].overlays_data else ():
            if name in arrays:
                raise ValueError(f"Two steps each need a {name}. Run them as two batches.")
            given = [each[name] for each in channels]
            if name != "psf":  # It has a value for each sample.
                arrays[name] = given[0] if axis is None else np.expand_dims(given[0], axis)
                continue
            psfs = [psf for each in given for psf in (each if isinstance(each, list) else [each])]
            is_shared = all(np.array_equal(each, psfs[0]) for each in psfs)
            arrays[name] = psfs[0] if is_shared else psfs
    return arrays


def _saved(array: Any, stem: Path) -> Path:
    is_by_channel = isinstance(array, list)
    values = stacked_psfs(array) if is_by_channel else np.asarray(array)
    path = stem.with_suffix(".ome.tif" if is_by_channel else ".npy")
    if path.exists():
        if not np.array_equal(np.squeeze(read_array(str(path))[0]), values.squeeze()):
            raise ValueError(OTHER_SETTINGS)
    elif is_by_channel:
        labels = ["c", *"zyx"[1 - values.ndim :]]
        ome_tiff.write(path, values, ImageMetadata.plain(values.shape, labels), stem.name)
    else:
        with replacing(path) as draft:
            np.save(draft, values)
    return path
