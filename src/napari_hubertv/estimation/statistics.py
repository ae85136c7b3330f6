"""What is measured once on a whole image, and then serves each of its tiles."""

from dataclasses import dataclass

from .noise import NoiseModel
from .normalisation import Normalisation


@dataclass
class ChannelStatistics:
    """Each is None until it is measured. A task's subclass adds its own."""

    units: Normalisation | None = None
    noise: NoiseModel | None = None
    median: float | None = None
    """The guess for a NaN that is far from any known sample,"""
    recorded_median: float | None = None
    """and for padding, in the solvers' units."""
    padded: bool | None = None
