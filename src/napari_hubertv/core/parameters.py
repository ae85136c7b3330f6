"""A task's parameters are those of its function. Their annotations say what each may be, for the
checks, the flags and the controls, and its docstring says what each means."""

import functools
import inspect
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

import numpy as np
from docstring_parser import numpydoc
from numpy.typing import ArrayLike

from . import inputs
from .result import Progress

ARRAY, FILE = "array", "file"
"""Marks for what the command line takes as the name of a file: an array, or else."""


class OneOf(NamedTuple):
    """Annotates a name whose choices come from a registry, and so cannot be a ``Literal``."""

    names: Callable[[], Iterable[str]]


class Checked(NamedTuple):
    """Annotates a value that has a check of its own, which returns it as a plain Python value."""

    check: Callable[[Any], Any]


def _check_tol(tol: Any) -> float:
    if not isinstance(tol, numbers.Real) or not 0 <= float(tol) < 1:
        raise ValueError(f"tol is {tol!r}. Use a number from 0 to below 1, such as 0.02.")
    return float(tol)


def _check_max_iter(max_iter: Any) -> int:
    if not inputs.is_integer(max_iter) or max_iter < 1:
        raise ValueError(f"max_iter is {max_iter!r}. Use a whole number from 1.")
    return int(max_iter)


def _check_callback(callback: Any) -> Any:
    if not callable(callback):
        raise TypeError(f"callback is {callback!r}. Pass a function of one argument, or None.")
    return callback


Auto = Literal["auto"]
PerChannel = float | Sequence[float] | Auto
ArrayArgument = Annotated[ArrayLike, ARRAY]
Stored = Annotated[Mapping[str, Any], FILE] | None
NanPolicy = Literal["raise", "omit"]
Tol = Annotated[float, Checked(_check_tol)]
MaxIter = Annotated[int, Checked(_check_max_iter)]
Callback = Annotated[Callable[[Progress], object], Checked(_check_callback)] | None


@dataclass(frozen=True)
class Parameter:
    name: str
    default: Any
    required: bool
    kinds: tuple[Any, ...]
    """The members of its annotation's union, and the marks on them."""
    help: str

    @property
    def choices(self) -> list[Any]:
        """The values that have a name, such as "auto" and True."""
        return list(dict.fromkeys(value for kind in self.kinds for value in named_values(kind)))

    @property
    def is_choice(self) -> bool:
        """Whether it takes nothing but its `choices`."""
        return all(map(named_values, self.kinds))

    def check(self, value: Any) -> Any:
        """As far as the annotation tells. The rest is left to the task, which knows the data."""
        if self.is_choice:
            return inputs.check_choice(value, self.name, self.choices)
        for kind in self.kinds:
            if isinstance(kind, Checked) and not (value is None and NoneType in self.kinds):
                return kind.check(value)
        return value

    def from_json(self, value: Any) -> Any:
        """JSON has one kind of number, so 1.0 is whole, and R and MATLAB write [1] as 1."""
        if value is None or (isinstance(value, bool | str) and value in self.choices):
            return value
        values = value if isinstance(value, list) else [value]
        if Sequence[int] in self.kinds:
            return list(map(self._whole, values))
        if {Sequence[float]} == set(self.kinds) - {NoneType}:
            if not all(isinstance(each, int | float) for each in values):
                raise ValueError(f"its {self.name} is {value!r}. Give a list of numbers")
            return values
        is_array = ARRAY in self.kinds and isinstance(value, list)
        if int in self.kinds and float not in self.kinds and not is_array:
            return self._whole(value)
        return value

    def _whole(self, value: Any) -> int:
        if not (inputs.is_integer(value) or (isinstance(value, float) and value.is_integer())):
            raise ValueError(f"its {self.name} holds {value!r}. Give a whole number")
        return int(value)

    def describe(self, value: Any) -> Any:
        """As JSON data, for a report."""
        if ARRAY in self.kinds and not isinstance(value, str):
            return inputs.describe(value)
        return np.asarray(value).tolist()


def named_values(kind: Any) -> list[Any]:
    if isinstance(kind, OneOf):
        return list(kind.names())
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    return [True, False] if kind is bool else [None] if kind is NoneType else []


@functools.cache
def parameters_of(function: Callable[..., Any]) -> dict[str, Parameter]:
    """Those of a task's function that follow its context and its data."""
    helps, found = dict(_described(inspect.getdoc(function) or "")), {}
    for name, each in list(inspect.signature(function, eval_str=True).parameters.items())[2:]:
        required, kinds = each.default is each.empty, tuple(dict.fromkeys(_kinds(each.annotation)))
        default = None if required else each.default
        found[name] = Parameter(name, default, required, kinds, helps.get(name, ""))
    return found


def _kinds(annotation: Any) -> Iterator[Any]:
    origin, members = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from members if isinstance(members[1], Checked) else members[1:]
    elif origin in (Union, UnionType):
        yield from (kind for member in members for kind in _kinds(member))
    else:
        yield annotation


def _described(docstring: str) -> Iterator[tuple[str, str]]:
    for entry in numpydoc.parse(docstring).params:
        for name in entry.arg_name.split(", "):
            yield name, re.sub('[`"]', "", " ".join((entry.description or "").split()))
