"""The XML header that ISMRMRD and fastMRI files share. Sizes are (z, y, x)."""

from dataclasses import dataclass
from xml.etree import ElementTree

import h5py
import numpy as np
from scipy import fft

from ...core import Array
from ...operators.sampling import centred
from .. import hdf5

ROUNDING = 0.01  # Fields of view and matrices are rounded apart, and agree to about this.


@dataclass(frozen=True)
class Encoding:
    element: ElementTree.Element

    def size(self, space: str = "encodedSpace") -> list[int]:
        return [int(self._number(f"{space}/matrixSize/{axis}")) for axis in "zyx"]

    def field(self, space: str = "encodedSpace") -> list[float]:
        """In mm, or 0 where it is not stated."""
        return [self._number(f"{space}/fieldOfView_mm/{axis}", 0) for axis in "zyx"]

    def voxel_size(self) -> list[float] | None:
        sizes = np.divide(self.field(), np.maximum(self.size(), 1)).tolist()
        return sizes if min(sizes) > 0 else None

    def wanted(self) -> list[int]:
        """The encoded lengths without their oversampling."""
        lengths, fields = [], zip(self.field(), self.field("reconSpace"), strict=True)
        sizes = zip(self.size(), self.size("reconSpace"), fields, strict=True)
        for encoded, stated, (seen, shown) in sizes:
            length = encoded * shown / seen if seen and shown else stated
            length = stated if abs(length - stated) <= ROUNDING * stated else round(length)
            lengths.append(min(max(length, 1), encoded))
        return lengths

    def centre(self, step: int, default: int) -> int:
        return int(self._number(f"encodingLimits/kspace_encoding_step_{step}/center", default))

    def limits(self, counter: str) -> range | None:
        """The values that the scan was planned to give it."""
        if not self.says(f"encodingLimits/{counter}/maximum"):
            return None
        ends = (
            self._number(f"encodingLimits/{counter}/{end}", 0) for end in ("minimum", "maximum")
        )
        first, last = map(int, ends)
        return range(first, last + 1) or None

    def says(self, path: str) -> str:
        return (self.element.findtext("{*}" + path.replace("/", "/{*}")) or "").strip()

    def _number(self, path: str, default: float | None = None) -> float:
        if not (text := self.says(path)) and default is None:
            raise ValueError(f"its header has no {path}")
        return float(text or default or 0)


def encodings(dataset: h5py.Dataset) -> list[Encoding]:
    if not (found := ElementTree.fromstring(hdf5.text(dataset)).findall("{*}encoding")):
        raise ValueError("its header describes no encoding")
    return list(map(Encoding, found))


def without_oversampling(kspace: Array, length: int, axis: int) -> Array:
    """Along the readout, which is never undersampled. Samples that were missing, as in an
    asymmetric echo, stay zero."""
    whole = kspace.shape[axis]
    if length >= whole:
        return kspace
    offsets = np.arange(length) - length // 2
    image = centred(fft.ifftn, kspace, (axis,)).take(whole // 2 + offsets, axis)
    measured = np.take(kspace != 0, whole // 2 + offsets * whole // length, axis)
    return np.asarray(centred(fft.fftn, image, (axis,)) * measured)
