"""Measure the tables of docs/benchmarks.md, and write them there. Words on the command line select
scripts. Each table stands under a comment that names the function which makes it."""

import importlib
import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
TABLE = r"(<!-- ({}) -->\n)(?:\n(?:\|.*\n)+)?"


def measure(name):
    import common

    import napari_hubertv as hv

    warnings.simplefilter("ignore", hv.DataWarning)
    script, function = name.split(".")
    getattr(importlib.import_module(script), function)()
    [lines] = common.TABLES.values()
    return "\n".join(lines)


def write(name, table):
    page = PAGE.read_text("utf-8")
    PAGE.write_text(re.sub(TABLE.format(name), lambda m: f"{m[1]}\n{table}\n", page), "utf-8")


if __name__ == "__main__":
    for _, name in re.findall(TABLE.format(r"\w+\.\w+"), PAGE.read_text("utf-8")):
        if not sys.argv[1:] or any(word in name for word in sys.argv[1:]):
            # In a new process, so that no peer's threads stay behind.
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                write(name, process.submit(measure, name).result())
