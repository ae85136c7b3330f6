"""Refit the constants that were fitted, on the data of fitting_cases.py.

    python scripts/fit_constants.py                       all of them, which takes about an hour
    python scripts/fit_constants.py wiener ct.strength    those whose names hold one of these
    python scripts/fit_constants.py denoising estimation.sure.LEVEL_ERROR=0

Each is moved by itself, in steps of 30 %, for as long as its suite's mean score rises. The best
value is printed with the mean and the worst change, for you to weigh and to enter in the source.
The last form compares other values with the present ones, and so can switch a rule off.
"""

import dataclasses
import importlib
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any

import fitting_cases
import numpy as np

from napari_hubertv.penalties.registry import PENALTIES

STEP, MOST_STEPS = 1.3, 5


def within(place: str, names: str) -> list[str]:
    return [f"{place}.{name}" for name in names.split()]


def of_penalties(names: str, constants: str) -> list[str]:
    return [c for name in names.split() for c in within(f"penalties.{name}", constants)]


FITTED = {
    "denoising": [
        *within("estimation.noise", "LEAKAGE SMOOTH_LEAKAGE SLACK"),
        *within("estimation.correlation_fit", "MOST_GROWTH DISTRUST REMNANT MOST_TAIL"),
        *within("estimation.correlation_fit", "CLEAR UNCLEAR"),
        *within("estimation.sure", "SPECK_COST WORTH_WEIGHING"),
        *within("estimation.levels", "REACH SLIGHT STRONG SLOPE"),
        *within("refinement.spot_fitting", "STEEPNESS FALSE_SHARE MISSED FALL NOISE_AROUND"),
        "estimation.risk.LEVEL_ERROR",
    ],
    "deconvolution": [
        *within("estimation.wiener", "STRENGTH_FACTOR DELTA_FACTOR CAUTION MARGIN"),
        *within("tasks.deconvolve.measuring", "ADAPTIVE_STRENGTH ADAPTIVE_DELTA SPOTTY"),
        "tasks.deconvolve.channel.DIMNESS_FLOOR",
    ],
    "tomography": [
        *of_penalties("huber tv hdtv2", "ct.strength ct.coupled ct.delta"),
        *within("tasks.ct.methods.automatic", "SMOOTHING.before SMOOTHING.after TOLERANCE"),
        "tasks.ct.methods.iterative.GUARD_ESTIMATED",
    ],
    "magnetic_resonance": of_penalties("huber tv hdtv1 hdtv2", "mri.strength mri.delta"),
    "dynamic": [
        *within("tasks.dynamic.function.AMOUNTS.kspace", "0 1 2 3"),
        *within("tasks.dynamic.function.AMOUNTS.images", "0 1 2 3"),
        "tasks.dynamic.function.ALONE",
    ],
    "verdicts": within("estimation.check", "LOST_SHARE BEYOND_CHANCE FOR_A_DIP MOST_MISFIT"),
}


def locate(name: str) -> tuple[Any, list[str]]:
    """The module or penalty that holds a constant, and the way to it from there."""
    words = name.split(".")
    if words[0] == "penalties" and words[1] in PENALTIES:
        return PENALTIES[words[1]], words[2:]
    first = next(index for index, word in enumerate(words) if word.isupper())
    return importlib.import_module(".".join(["napari_hubertv", *words[:first]])), words[first:]


def value_at(holder: Any, path: list[str]) -> Any:
    for word in path:
        if word.isdigit() or isinstance(holder, dict):
            holder = holder[int(word) if word.isdigit() else word]
        else:
            holder = getattr(holder, word)
    return holder


def changed(holder: Any, path: list[str], value: float) -> Any:
    """A copy of a dict or a tuple, with that value at the end of the path."""
    if not path:
        return value
    word, inner = path[0], changed(value_at(holder, path[:1]), path[1:], value)
    if isinstance(holder, dict):
        return holder | {word: inner}
    if word.isdigit():
        return (*holder[: int(word)], inner, *holder[int(word) + 1 :])
    return holder._replace(**{word: inner})


@contextmanager
def setting(name: str, value: float) -> Iterator[None]:
    """In its module, and in those that have imported it by name."""
    holder, (first, *rest) = locate(name)
    old = getattr(holder, first)
    holders = [holder]
    if not dataclasses.is_dataclass(holder):
        ours = (each for key, each in sys.modules.items() if key.startswith("napari_hubertv."))
        holders = [e for e in ours if isinstance(e, ModuleType) and vars(e).get(first) is old]
    try:
        for each in holders:
            vars(each)[first] = changed(old, rest, value)
        yield
    finally:
        for each in holders:
            vars(each)[first] = old


class Suite:
    def __init__(self, name: str) -> None:
        self._cases = dict(getattr(fitting_cases, name)())
        self._present = self._scores()
        print(f"\n{name}: {len(self._cases)} cases, mean {self._present.mean():.3f}", flush=True)

    def compare(self, values: dict[str, float]) -> tuple[float, str]:
        """The mean gain over the present values, and the same in words with the worst case."""
        with ExitStack() as stack:
            for name, value in values.items():
                stack.enter_context(setting(name, value))
            gains = self._scores() - self._present
        worst = f"{gains.min():+.2f} ({list(self._cases)[gains.argmin()]})"
        return float(gains.mean()), f"mean {gains.mean():+.3f}, worst {worst}"

    def refit(self, name: str) -> None:
        present = best = value_at(*locate(name))
        most, said = 0.0, "no better value"
        for factor in (STEP, 1 / STEP):
            while best == present or math.copysign(1, best - present) * (factor - 1) > 0:
                gain, words = self.compare({name: best * factor})
                if gain <= most or abs(math.log(best / present, STEP)) > MOST_STEPS - 0.5:
                    break
                best, most, said = best * factor, gain, words
        print(f"{name}: {present:g} -> {best:.3g}, {said}", flush=True)

    def _scores(self) -> Any:
        return np.array([run() for run in self._cases.values()])


def main(words: list[str]) -> None:
    if values := dict(word.split("=") for word in words if "=" in word):
        print(Suite(words[0]).compare({name: float(text) for name, text in values.items()})[1])
        return
    print(fitting_cases.__doc__)
    for suite_name, names in FITTED.items():
        if wanted := [name for name in names if not words or any(w in name for w in words)]:
            suite = Suite(suite_name)
            for name in wanted:
                suite.refit(name)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1:])
