"""Huber and total variation: penalties on the forward differences along the axes."""

import numpy as np

from ..core import Array
from .base import CtConstants, MriConstants, Penalty, ProxSettings


class FirstDifferences(Penalty):
    solver = "primal_dual"
    trial_deltas = (0.0, 0.1, 0.3, 0.9, 2.7, 8.1)

    def directions(self) -> tuple[Array, Array]:
        return np.eye(len(self.scales)), np.ones(len(self.scales))

    def usual_strengths(self) -> tuple[float, float]:
        return 1.25 / sum(self.scales) * (1.3 if self.isotropic else 1), 5 / sum(self.scales)

    @property
    def separable(self) -> bool:
        return not self.isotropic


HUBER = FirstDifferences(
    name="huber",
    title="Huber",
    degree=1,
    prox=ProxSettings("admm", 2, 2.0),
    mri=MriConstants(0.4, 0.1),
    ct=CtConstants(0.9, 0.65, 0.03),
)
TV = FirstDifferences(
    name="tv",
    title="TV",
    degree=1,
    of_length=True,
    prox=ProxSettings("primal_dual", 10, 1.0),
    mri=MriConstants(0.5, 0.1),
    ct=CtConstants(1.2, 0.75, 0.03),
)
