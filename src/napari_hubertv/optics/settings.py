"""The optics that a PSF is computed from, checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import Any

from .objective import Objective

ALWAYS = ("numerical_aperture", "immersion_index")
# What each model needs besides.
MODELS = {
    "widefield": ("wavelength",),
    "confocal": ("wavelength", "excitation_wavelength", "pinhole"),
    "spinning_disk": ("wavelength", "excitation_wavelength", "pinhole", "pinhole_spacing"),
    "two_photon": ("excitation_wavelength",),
    "light_sheet": ("wavelength", "sheet_thickness"),
}
ONE_FOR_ALL = (
    "One PSF serves all the channels, though each wavelength has its own. Give a wavelength, or a "
    "PSF, for each channel."
)
COARSEST = 2  # times Nyquist's step. Most stacks are a little coarser than that, and lose little.


@dataclass(frozen=True)
class Optics:
    """See `make_psf`."""

    model: str = "widefield"
    numerical_aperture: Any = None
    wavelength: Any = None
    immersion_index: Any = None
    specimen_index: Any = None
    depth: Any = 0.0
    excitation_wavelength: Any = None
    pinhole: Any = None
    pinhole_spacing: Any = 5.0
    sheet_thickness: Any = None

    @classmethod
    def of(cls, stated: Mapping[str, Any]) -> "Optics":
        if unknown := [key for key in stated if key not in NAMES]:
            raise ValueError(f"The optics have no {unknown[0]!r}. Use these: {', '.join(NAMES)}.")
        return cls(**{key: value for key, value in stated.items() if value is not None})

    def __post_init__(self) -> None:
        if not isinstance(self.model, str) or self.model not in MODELS:
            raise ValueError(f"model is {self.model!r}. Use one of {', '.join(MODELS)}.")
        if missing := missing_optics(vars(self)):
            raise ValueError(f"A {self.model} PSF needs {' and '.join(missing)}. Give each.")
        for name, value in self.described().items():
            if name != "model" and not (isinstance(value, float) and 0 < value < math.inf):
                raise ValueError(f"{name} is {value!r}. Give a number above 0.")
            if name.endswith("wavelength") and not 0.1 < value < 20:
                raise ValueError(f"{name} is {value:g}. Give it in µm, such as 0.52 for 520 nm.")
        if self.numerical_aperture >= self.immersion_index:
            raise ValueError(
                f"The NA is {self.numerical_aperture:g}, but cannot reach the immersion medium's "
                f"refractive index, {self.immersion_index:g}. Check both: air is 1, water 1.33, "
                "oil 1.515."
            )

    def described(self) -> dict[str, Any]:
        """What the model uses, as JSON data."""
        used = {"model", *needed_optics(vars(self)), *["depth"] * bool(self.depth)}
        stated = {key: value for key, value in asdict(self).items() if key in used}
        return {key: float(v) if isinstance(v, Real) else v for key, v in stated.items()}

    def objective(self, exciting: bool = False) -> Objective:
        exciting = exciting or self.model == "two_photon"
        wavelength = self.excitation_wavelength if exciting else self.wavelength
        specimen = self.specimen_index if self.depth else self.immersion_index
        indices = (self.immersion_index, specimen)
        return Objective(self.numerical_aperture, wavelength, *indices, self.depth)

    def sampling_warnings(self, spacing: Sequence[float]) -> list[str]:
        # Two focused spots multiply in the scanning microscopes, which narrows the PSF.
        narrowing = 1 if self.model in ("widefield", "light_sheet") else math.sqrt(2)
        axial, lateral = (step / narrowing for step in self.objective().nyquist_steps())
        steps = [("pixels are", max(spacing[-2:]), lateral)]
        steps += [("planes are", abs(step), axial) for step in spacing[:-2]]
        return [
            f"The {what} {step:.2g} µm apart, and these optics call for {finest:.2g} µm. Detail "
            "finer than a voxel cannot be restored."
            for what, step, finest in steps
            if step > COARSEST * finest
        ]


NAMES = tuple(field.name for field in fields(Optics))


def needed_optics(stated: Mapping[str, Any]) -> list[str]:
    """At the cover slip, the specimen's own refractive index makes no difference."""
    own = MODELS.get(stated.get("model") or "widefield", ())
    return [*ALWAYS, *own, *["specimen_index"] * bool(stated.get("depth"))]


def for_each_channel(stated: Mapping[str, Any], count: int) -> list[dict[str, Any]]:
    """Each value is one for all, or a list with one for each."""
    lists = {name: value if isinstance(value, list) else [value] for name, value in stated.items()}
    for name, values in lists.items():
        if len(values) not in (1, count):
            raise ValueError(
                f"{name} has {len(values)} values, for {count} channel(s). Give one, or "
                "one for each."
            )
    return [
        {name: each[index % len(each)] for name, each in lists.items()} for index in range(count)
    ]


def missing_optics(stated: Mapping[str, Any]) -> list[str]:
    return [key for key in needed_optics(stated) if stated.get(key, getattr(Optics, key)) is None]
