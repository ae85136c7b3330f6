"""The penalties that denoising, deconvolution, CT and compressed sensing take."""

from typing import Annotated

from ..core.parameters import OneOf
from ..core.registry import Registry
from .base import Penalty
from .hdtv import HDTV
from .huber import HUBER, TV

PENALTIES = Registry[Penalty]("penalty", HUBER, TV, *HDTV)
PenaltyName = Annotated[str, OneOf(lambda: PENALTIES)]
