"""Hu's higher degree total variation: a penalty on the derivatives in all directions."""

import math
from dataclasses import dataclass

from ..core import Array
from .base import CtConstants, MriConstants, Penalty, ProxSettings
from .directional import DirectionalPenalty
from .directions import quadrature

FIRST_DEGREE_MRI = MriConstants(0.75, 0.15)


@dataclass(frozen=True, kw_only=True)
class Hdtv(Penalty):
    solver = "descent"
    trial_deltas = (0.01, 0.03, 0.1, 0.3, 0.9, 2.7, 8.1)  # It is slow at 0, for little gain.

    takes_splines: bool = True
    prox: ProxSettings = ProxSettings("descent", 12)  # noqa: RUF009
    mri: MriConstants = MriConstants(0.45, 0.3)  # noqa: RUF009

    def directions(self) -> tuple[Array, Array]:
        return quadrature(len(self.scales))

    def usual_strengths(self) -> tuple[float, float]:
        return (first := 4 / math.sqrt(DirectionalPenalty(self).norm_squared)), 4 * first


HDTV = (
    Hdtv(name="hdtv2", title="HDTV2 (filaments)", degree=2, ct=CtConstants(1.1, 0.85, 0.05)),
    Hdtv(name="hdtv1", title="HDTV1", degree=1, mri=FIRST_DEGREE_MRI),
    Hdtv(name="hdtv3", title="HDTV3", degree=3),
    Hdtv(
        name="hdtv1_iso", title="HDTV1, isotropic", degree=1, of_length=True, mri=FIRST_DEGREE_MRI
    ),
    Hdtv(name="hdtv2_iso", title="HDTV2, isotropic", degree=2, of_length=True),
    Hdtv(name="hdtv3_iso", title="HDTV3, isotropic", degree=3, of_length=True),
)
