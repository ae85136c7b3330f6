"""A whole penalty in one file: second differences along the axes alone."""

import numpy as np

from napari_hubertv.penalties.base import CtConstants
from napari_hubertv.penalties.hdtv import Hdtv


class AlongTheAxes(Hdtv):
    def directions(self):
        return np.eye(len(self.scales)), np.ones(len(self.scales))


BENDS = AlongTheAxes(name="bends", title="Bends", degree=2, ct=CtConstants(1.0, 0.8, 0.05))
