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
# What a file may say instead, for which any model would be a guess.
NO_MODEL = {
    "airyscan": "an Airyscan image",
    "sted": "a STED image",
    "sim": "from structured illumination",
    "localisation": "from single-molecule localisation",
    "deconvolved": "deconvolved already",
}
CONVERTED_PINHOLE = (
    "The pinhole was converted from the file's size in µm, without any magnification inside the "
    "scanner, so it may be up to 3 times too large. Give the Airy units that the microscope showed."
)
WIDE_PINHOLE = (
    "The pinhole is unusually wide. One from an OME or Nikon file may be up to 3 times too large, "
    "so check it against the Airy units that the microscope showed."
)
MOST_PINHOLE = 50  # Airy units
COARSEST = 2  # times Nyquist's step. Most stacks are a little coarser than that, and lose little.


class ConvertedPinhole(float):
    """Airy units from a file's µm. The value carries the doubt, so that whoever uses it is warned,
    and whoever replaces it is not."""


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
        if isinstance(self.model, str) and self.model in NO_MODEL:
            raise ValueError(no_model_message(self.model))
        if not isinstance(self.model, str) or self.model not in MODELS:
            raise ValueError(f"model is {self.model!r}. Use one of {', '.join(MODELS)}.")
        if missing := missing_optics(vars(self)):
            raise ValueError(f"A {self.model} PSF needs {' and '.join(missing)}. Give each.")
        used = self.described()
        for name, value in used.items():
            if name != "model" and not (isinstance(value, float) and 0 < value < math.inf):
                raise ValueError(f"{name} is {value!r}. Give a number above 0.")
            if name.endswith("wavelength") and not 0.1 < value < 20:
                raise ValueError(f"{name} is {value:g}. Give it in µm, such as 0.52 for 520 nm.")
        if used.get("pinhole", 0) * max(used.get("pinhole_spacing", 1) / 5, 1) > MOST_PINHOLE:
            raise ValueError(
                f"The pinhole's limit is {MOST_PINHOLE} Airy units, and {5 * MOST_PINHOLE} between "
                "a disk's holes. Give it in Airy units, not in µm."
            )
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

    def conversion_warnings(self) -> list[str]:
        is_used = "pinhole" in MODELS[self.model]
        return [CONVERTED_PINHOLE] if is_used and isinstance(self.pinhole, ConvertedPinhole) else []

    def nyquist_steps(self) -> tuple[float, float]:
        """Axial and lateral."""
        # Two focused spots multiply in the scanning microscopes, which narrows the PSF.
        narrowing = 1 if self.model in ("widefield", "light_sheet") else math.sqrt(2)
        axial, lateral = self.objective().nyquist_steps()
        return axial / narrowing, lateral / narrowing


def sampling_warnings(
    channels: Sequence[Optics], spacing: Sequence[float], z_axis: int | None
) -> list[str]:
    """For the channel that resolves most. ``z_axis`` is as `optical_psf` takes it."""
    axial, lateral = map(min, zip(*(each.nyquist_steps() for each in channels), strict=True))
    spacing = along_zyx(spacing, z_axis)
    steps = [("pixels are", max(spacing[-2:]), lateral)]
    steps += [("planes are", abs(step), axial) for step in spacing[:-2]]
    return [
        f"The {what} {step:.2g} µm apart, and these optics call for {finest:.2g} µm. Detail finer "
        "than a voxel cannot be restored."
        for what, step, finest in steps
        if step > COARSEST * finest
    ]


def along_zyx(values: Sequence[Any], z_axis: int | None, for_y: Any = None) -> list[Any]:
    """With z first. Of two axes, the other is then x, and by default y is like it."""
    if z_axis is None:
        return list(values)
    rest = [each for axis, each in enumerate(values) if axis != z_axis]
    return [values[z_axis], *[for_y or (rest or values)[-1]] * (2 - len(rest)), *rest]


NAMES = tuple(field.name for field in fields(Optics))


def no_model_message(kind: str) -> str:
    return (
        f"The file says that this is {NO_MODEL[kind]}, whose PSF cannot be computed from the "
        "optics. Give one that was measured from beads, recorded and processed in the same way. "
        "Use one of the other kinds of microscope only as a rough guess."
    )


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
