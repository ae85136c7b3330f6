"""Go through the files, past any that fail."""

import argparse
import glob
import json
import math
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask
import numpy as np
from tqdm import tqdm

from ..core import Report
from ..core.gauge import Gauge, gauging
from ..core.inputs import EXPECTED_ERRORS
from ..core.outcome import outcome
from ..core.progress import current_watcher, report_progress, watching
from ..core.result import history_of, read_report
from ..core.warnings import DataWarning, warning_lines
from ..io.batch_table import BatchTable, Row
from ..io.files import read_text, replacing
from ..io.images import ome_zarr
from ..io.images.casting import output_type
from ..io.images.model import Image, ImageMetadata
from ..io.images.reading import is_image_file, read_images
from ..io.methods import methods_paragraph
from ..io.recipes import Recipe, load_recipe
from ..io.task_inputs import OPENERS, images_in, open_input, states_optics
from ..io.task_inputs.base import GivenArguments, TaskInput
from ..io.task_inputs.psf import flag_of
from ..tasks.registry import TASKS
from ..tiling import resources
from ..tiling.dispatch import solve_now
from ..tiling.tiled_run import TiledRun
from . import outputs
from .claims import Claims

SECONDS_TO_CONNECT, LONG_STAGE = 10, 5


def run_batch(options: argparse.Namespace) -> int:
    with ExitStack() as stack:
        try:
            batch = Batch(options)
            if options.memory:
                stack.enter_context(dask.config.set({"hubertv.memory": options.memory}))
                resources.budget()
            if options.scheduler:
                stack.enter_context(_connect(options.scheduler))
        except EXPECTED_ERRORS as error:
            print(f"napari-hubertv: {error}", file=sys.stderr)
            return 2
        try:
            failures = [path for path in batch.inputs if not batch.attempt(path)]
        finally:
            is_recorded = batch.finish()
    if failures:
        listed = "".join(f"\n  {path}" for path in failures)
        print(f"{len(failures)} of {len(batch.inputs)} file(s) failed:{listed}", file=sys.stderr)
    return int(bool(failures)) if is_recorded else 2


class Batch:
    def __init__(self, options: argparse.Namespace) -> None:
        self._options, self._needs = options, []
        task, settings, self._later = options.task, {}, list[Recipe]()
        if task is None:
            recipe, *self._later = load_recipe(options.recipe).steps
            task, settings, self._needs = TASKS[recipe.task], recipe.arguments, recipe.needs
        self._given = GivenArguments(
            task, settings, options.arguments, None, options.optics, options.radians
        )
        self.inputs = OPENERS[task.opener].gathered(_paths(options), self._given)
        named = [*self.inputs, *options.arguments.values(), options.recipe]
        self._claims = Claims((each for each in named if isinstance(each, str)), options.overwrite)
        lacks_psf = "psf" in task.parameters and not ("psf" in options.arguments or options.optics)
        if options.task and lacks_psf and not any(map(states_optics, self.inputs)):
            raise ValueError(
                "The input does not state its optics. Give --psf, or --numerical-aperture, "
                "--wavelength and --immersion-index."
            )
        self._file, self._folder = _destination(options, len(self.inputs))
        if options.table and self._folder is None:
            raise ValueError("--table needs a folder to write to. Give one with -o.")
        self.table = BatchTable(self._folder) if options.table and self._folder else None

    def finish(self) -> bool:
        """Whether the table and the contact sheets, if any, were written."""
        try:
            if self.table:
                self.table.finish()
        except OSError as error:
            print(f"napari-hubertv: {error}", file=sys.stderr)
            return False
        return True

    def attempt(self, path: str) -> bool:
        """Whether all of the file's images were done."""
        images = dict(enumerate(images_in(path, self._given.task)))
        scenes: list[Any] = self._options.scenes or list(images) or [None]
        done = []
        for scene in scenes:
            report_progress("Opening")
            image = images.get(scene)
            is_field = ome_zarr.is_store(path)  # of a plate
            label = image.metadata.name if image and is_field else ""
            if self._file and (len(scenes) == 1 or (scene == scenes[0] and not label)):
                label = ""
            elif scene and not label:  # The first keeps the name that it would have alone.
                label = str(scene)
            row = self._attempt(path, self._given._replace(scan=scene, image=image), label)
            done.append(row.state != "failed")
            if self.table:
                self.table.add(row._replace(scene=str(scene) if len(images) > 1 else ""))
        return all(done)

    def _attempt(self, path: str, given: GivenArguments, label: str) -> Row:
        notes, row, started = [], Row(path, "failed"), time.monotonic()
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", UserWarning)
            try:
                with _progress(Path(path).name, self._options.quiet):
                    target, report, is_old = self._process(Path(path), given, label, raised)
            except MemoryError:
                problem = "There is not enough memory. Close other programs, or give --memory."
            except Exception as error:
                problem = str(error) if isinstance(error, EXPECTED_ERRORS) else repr(error)
            else:
                problem, notes = "", warning_lines(report)
                said = " ".join([outcome(report), *TASKS[report.task].remarks(report)])
                print(f"{path} -> {target}: {'Done before. ' * is_old}{said}", flush=True)
                if self._options.methods:
                    print(methods_paragraph(report.to_dict()), flush=True)
                seconds = report.seconds if is_old else time.monotonic() - started
                verdict = ", ".join(each["verdict"] for each in report.check)
                state = "done before" if is_old else "done"
                row = Row(path, state, f"{seconds:.1f}", verdict, "", str(target))
        raised_lines = (f"Warning: {each.message}" for each in raised)
        messages = list(filter(None, dict.fromkeys([*raised_lines, *notes, problem])))
        for message in messages:
            print(f"{path}: {message}", file=sys.stderr, flush=True)
        return row._replace(warnings=" ".join(messages))

    def _process(
        self, source: Path, given: GivenArguments, label: str, raised: list[warnings.WarningMessage]
    ) -> tuple[Path, Report, bool]:
        """With whether an earlier run had made the result."""
        options, opened = self._options, self._open(source, given, self._needs)
        data, last = opened.data, TASKS[self._later[-1].task] if self._later else given.task
        if self._file:
            target = outputs.labelled(self._file, label)
        else:
            whole, name = outputs.default_name(
                source, label, last.suffix, data.shape, options.format
            )
            target = (self._folder or whole.parent) / name
        if options.resume and (earlier := self._earlier_report(target, source)):
            self._claims.add([target])
            return target, earlier, True
        dtype = output_type(options.dtype, np.empty(0, data.dtype).real.dtype)
        outputs.check_format(target, data.shape if given.task.overlays_data else None)
        self._claims.check(files := outputs.all_written(target, last, opened.arguments))
        if self.table:
            self.table.keep_source(target, source)
        is_image = isinstance(given.image, Image) and given.image.data.shape == data.shape
        before = (data, given.image.metadata if is_image else ImageMetadata.plain(data.shape))
        with ExitStack() as stack:
            for step in self._later:  # Each reads the last one's file, as it would by hand.
                folder = stack.enter_context(TemporaryDirectory(prefix=".", dir=target.parent))
                self._solve(
                    given, opened, source, between := Path(folder, "step.ome.tif"), None, raised
                )
                source, task, [image] = between, TASKS[step.task], read_images(between)
                given = given._replace(task=task, recipe=step.arguments, scan=None, image=image)
                opened = self._open(source, given, step.needs)
            report = self._solve(given, opened, source, target, dtype, raised)
        self._claims.add(files)
        if self.table and is_image_file(str(target)):
            try:
                after = read_images(target)[0]
                self.table.keep_pictures(target, before, (after.data, after.metadata))
            except Exception as error:  # The result is whole, whatever becomes of its picture.
                warnings.warn(f"It is left off the contact sheet: {error}", stacklevel=1)
        return target, report, False

    def _earlier_report(self, target: Path, source: Path) -> Report | None:
        """That of the result which an earlier run made, if there is one."""
        if not target.exists() or self._claims.is_written(target):
            return None
        if self.table:
            self.table.check_source(target, source)
        if (stored := outputs.beside(target, "json")).exists():
            return read_report(json.loads(stored.read_text("utf-8")))
        # That run may have been killed between the two files.
        if not (is_image_file(target) and (own := read_images(target)[0].metadata.report)):
            return None
        with replacing(stored) as draft:
            draft.write_text(json.dumps(own, indent=2) + "\n")
        return read_report(own)

    def _open(self, source: Path, given: GivenArguments, needs: list[str]) -> TaskInput:
        # In a chain, an array goes to the steps that need it, or else to all that take one.
        needed = {*self._needs, *(name for step in self._later for name in step.needs)}
        takes = {*needs, *given.task.parameters.keys() - needed}
        flags = {name: v for name, v in given.flags.items() if not self._later or name in takes}
        opened = open_input(str(source), given._replace(flags=flags))
        if missing := [name for name in needs if opened.arguments.get(name) is None]:
            raise ValueError(f"The recipe needs an array. Give {flag_of(missing[0])}.")
        return opened

    def _solve(
        self,
        given: GivenArguments,
        opened: TaskInput,
        source: Path,
        target: Path,
        dtype: Any,
        raised: list[warnings.WarningMessage],
    ) -> Report:
        task, (data, arguments, describe) = given.task, opened
        notes = [str(each.message) for each in raised if each.category is DataWarning]
        if task.tiling and (outputs.format_of(target) == "zarr" or resources.active_client()):
            result: Any = TiledRun(task, data, arguments, notes).lazy()
        else:
            result = solve_now(task, data, arguments, notes)
        history = history_of(getattr(getattr(given.image, "metadata", None), "report", None))
        return outputs.write(
            result, describe(result), target, self._options.overwrite, source, dtype, history
        )


def _destination(options: argparse.Namespace, inputs: int) -> tuple[Path | None, Path | None]:
    """The file, or else the folder, that --output names. A folder is made if need be."""
    if options.output is None:
        return None, None
    if kind := outputs.format_of(path := Path(options.output)):
        if inputs > 1:
            raise ValueError(f"{path} names one result of several. Give a folder.")
        if options.format and not options.format.endswith(kind):
            raise ValueError(f"{path} is not named as {options.format}. Leave --format out.")
        return path, None
    if not path.is_dir():
        if path.suffix[1:].isalpha() and not options.output.endswith(("/", os.sep)):
            raise ValueError(
                f"{path} is of no format that we write. End it in .ome.tif, .ome.zarr, .npy or "
                ".cfl, or for a folder in /."
            )
        path.mkdir(parents=True)
    return None, path


def _paths(options: argparse.Namespace) -> list[str]:
    """Windows' shells leave patterns to the program, and there *.tif and *.TIF find the same."""
    names, paths = list(options.inputs), list[str]()
    if options.files_from:
        try:
            lines = read_text(options.files_from).splitlines()
        except OSError as error:
            raise OSError(f"{options.files_from} cannot be read: {error.strerror}.") from None
        names += [line.strip().strip('"') for line in lines if line.strip()]
    for name in names:
        found = [] if os.path.exists(name) else glob.glob(name)
        paths += sorted(set(found).difference(paths)) if found else [name]
    return paths


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs distributed. Install it, or our 'large' extra."
        ) from None
    try:
        return Client(address, timeout=SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No dask scheduler answers at {address} ({error}). Check that it is running there."
        ) from None


@contextmanager
def _progress(name: str, quiet: bool) -> Iterator[None]:
    """In a log, a line for each stage, and for each tenth of a long one, in place of a bar."""
    on_terminal, said, lock = sys.stderr.isatty(), dict[Any, float](), threading.Lock()
    outer, gauge = current_watcher(), Gauge()
    shape = "{percentage:3.0f}%|{bar:20}| {elapsed} {desc}"
    with tqdm(total=1, leave=False, disable=quiet or not on_terminal, bar_format=shape) as bar:

        def show(stage: str, fraction: float | None) -> None:
            if outer:
                outer(stage, fraction)
            with lock:
                bar.set_description_str(f"{name}: {stage}… {gauge.time_left()}", refresh=False)
                bar.update((gauge.fraction or 0) - bar.n)
                is_long = time.monotonic() > said.get((stage, 0), math.inf) + LONG_STAGE
                step = (stage, int(10 * (fraction or 0)) if is_long else 0)
                if not (quiet or on_terminal or step in said):
                    said[step] = time.monotonic()
                    print(f"{name}: {stage}{f' {step[1]}0 %' * bool(step[1])}", file=sys.stderr)

        with watching(show), gauging(gauge):
            yield
