"""From the words of microscopes' files to the arguments of `make_psf`."""

import math
import re

IMMERSION_INDEX = {"air": 1.0, "dry": 1.0, "water": 1.333, "waterdipping": 1.333}
IMMERSION_INDEX |= {"silicone": 1.406, "glycerol": 1.47, "glyc": 1.47, "oil": 1.515}
DYE_WIDTH = 30  # nm. In a wider band, most of the light is still this near its short end.
# The first that a file's words for its mode contain.
_MODELS = {
    "airyscan": "airyscan",
    "sted": "sted",
    "structured": "sim",
    "apotome": "sim",
    "palm": "localisation",
    "storm": "localisation",
    "deconvol": "deconvolved",
    "spinning": "spinning_disk",
    "spindisk": "spinning_disk",
    "multiphoton": "two_photon",
    "twophoton": "two_photon",
    "spim": "light_sheet",
    "lightsheet": "light_sheet",
    "confocal": "confocal",
    "widefield": "widefield",
}


def model_of(mode: str | None) -> str | None:
    words = re.sub(r"\bi?sim\b", "structured", (mode or "").lower()).replace(" ", "")
    return next((model for word, model in _MODELS.items() if word in words), None)


def emission_within(low: float, high: float = math.inf) -> float:
    """The typical wavelength of the light in a detector's band, in nm."""
    return low + min((high - low) / 2, DYE_WIDTH)


def airy_units(diameter: float, magnification: float, optics: dict[str, float]) -> float | None:
    """A pinhole's size, from its ``diameter`` in µm where the objective forms its image."""
    aperture, wavelength = optics.get("numerical_aperture"), optics.get("wavelength")
    if not (diameter and magnification > 0 and aperture and wavelength):
        return None
    return diameter / magnification / (1.22 * wavelength / aperture)
