"""From k-space with its axes in any order to the order that the MRI tasks take."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import Array
from ...core.inputs import loaded

COIL, SPACE, TIME = "coil", "space or k-space", "time"
SEPARATE, SHARED, ONE = "slice", "echo or repeat of one slice", "one, at the slider"

_ROLE_OF_LABEL = {
    **dict.fromkeys(("coil", "coils"), COIL),
    **dict.fromkeys(("t", "time", "frame", "frames", "repetition", "phase"), TIME),
    **dict.fromkeys(("slice", "slices", "slab", "map", "dimension", "c", "channel"), SEPARATE),
    **dict.fromkeys(("echo", "echoes", "contrast", "set"), SHARED),
}


@dataclass(frozen=True)
class Arrangement:
    """A layer's axes, by role. The task gets (coil, batch, space…), less any that are empty."""

    shape: tuple[int, ...]
    coil: list[int]
    batch: list[int]
    space: list[int]
    picked: dict[int, int]
    shared: Sequence[int] = ()
    """Those of the batch along which the coil maps stay the same."""

    @classmethod
    def by_roles(
        cls, shape: tuple[int, ...], roles: Sequence[str], picked: dict[int, int]
    ) -> "Arrangement":
        def having(*kinds: str) -> list[int]:
            return [axis for axis, role in enumerate(roles) if role in kinds]

        batch = having(TIME, SEPARATE, SHARED)
        return cls(shape, having(COIL), batch, having(SPACE), picked, having(SHARED))

    def batch_arguments(self) -> dict[str, Any]:
        """For `reconstruct_mri`."""
        lengths = [1 if axis in self.shared else self.shape[axis] for axis in self.batch]
        slices = np.broadcast_to(np.arange(math.prod(lengths)).reshape(lengths), self.batch_shape)
        shared = slices.ravel().tolist() if self.shared and slices.any() else bool(self.shared)
        return {"multislice": bool(self.batch), "shared_maps": shared}

    def __call__(self, array: Any, has_coils: bool = True) -> Any:
        """Arrange an array of the layer's axes, with or without the coils'. Others pass as they
        are, for the task to accept or to explain."""
        if not has_coils and self.coil and array.ndim == len(self.shape) - 1:
            array = np.expand_dims(array, self.coil[0])
        if array.ndim != len(self.shape) or any(
            array.shape[axis] not in (1, self.shape[axis]) for axis in (*self.batch, *self.picked)
        ):
            return np.asarray(array)
        chosen = (index % array.shape[axis] for axis, index in self.picked.items())
        order = [*self.picked, *self.coil, *self.batch, *self.space]
        array = loaded(np.transpose(array, order)[*chosen, ...])
        if not self.coil:
            array = array[None]
        space = array.shape[1 + len(self.batch) :]
        if len(self.batch) > 1 and math.prod(array.shape[1 : -len(space)]) > 1:
            array = np.broadcast_to(array, (len(array), *self.batch_shape, *space))
        return array.reshape(len(array), *[-1] * bool(self.batch), *space)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.batch)

    def unfold(self, image: Array) -> Array:
        """A task's result, with the layer's own axes in place of the one batch."""
        return image.reshape(*self.batch_shape, *image.shape[bool(self.batch) :])

    def companion(self, name: str, values: Any) -> Any:
        """Arrange the task's argument of that name."""
        if name == "noise_scan":
            return np.asarray(values)
        if name == "trajectory":
            parts = [self(values[..., i], has_coils=False) for i in range(values.shape[-1])]
            per_batch = values.ndim == len(self.shape) - len(self.coil) + 1
            return np.stack(parts, axis=-1)[0] if per_batch else np.asarray(values)
        return self(values, has_coils=name != "mask")


def guess_roles(
    names: Sequence[str], dynamic: bool, is_complex: bool = True, labelled: bool = True
) -> list[str]:
    words = [re.split("[^a-z]", name.lower())[0] for name in names]
    roles = [_ROLE_OF_LABEL.get(word, SPACE) for word in words]
    if not labelled and set(roles) == {SPACE}:  # The order that the functions take.
        coils = len(roles) > 2 and (not dynamic or (is_complex and len(roles) > 3))
        leading = [COIL] * coils + [TIME] * dynamic
        roles[: len(leading)] = leading
    if not dynamic:
        return [SHARED if role == TIME else role for role in roles]
    if TIME not in roles and roles.count(SPACE) > 2:
        roles[roles.index(SPACE)] = TIME
    return [ONE if role in (SEPARATE, SHARED) else role for role in roles]
