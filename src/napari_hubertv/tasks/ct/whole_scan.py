"""What the slabs of one scan share. It belongs to that scan, so a recipe holds none of it."""

from dataclasses import dataclass

from ...core import Array
from .methods.automatic import AutomaticParameters
from .noise import SinogramNoise


@dataclass(frozen=True)
class Measured:
    open_beam: float | None
    """The level of the air, if it stands in for flats."""
    air_level: float
    """What was taken off the line integrals, to bring the air to zero."""
    noise: SinogramNoise
    automatic: AutomaticParameters | None
    """None for plain FBP."""


@dataclass(frozen=True)
class WholeScan:
    shape: tuple[int, ...]
    sample_rows: Array | None = None
    """The binned rows that its sample was taken from."""
    measured: Measured | None = None
    iterations: int | None = None
    """Those that its sample took, if the slabs are to take as many."""
