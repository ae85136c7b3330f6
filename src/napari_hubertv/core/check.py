"""What the check of a result found: its figures, its verdict, and that in plain words."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

Check = dict[str, Any]
"""Of one channel, as JSON data. See docs/reference.md for its keys."""

MOST_PLACES = 20


class Place(NamedTuple):
    """Where signal was lost."""

    position: Any
    size: int
    height: float
    score: float


class Figures(NamedTuple):
    removed: float
    """The removed part's RMS, in noise levels."""
    excess: float
    """Above 1, too much was removed from the image as a whole,"""
    shortfall: float
    """and here too little."""
    faintest_spot: float
    places: Sequence[Place]


def judged(figures: Figures, unit: float = 1.0, gain_db: float | None = None) -> Check:
    """``unit`` is what the figures' intensities are multiplied by to be the image's."""
    places: list[Place] = []
    for each in sorted(figures.places, key=lambda place: -place.score):
        apart = (math.dist(each.position, p.position) > max(each.size, p.size) for p in places)
        if len(places) < MOST_PLACES and all(apart):
            position = [int(index) for index in each.position]
            places.append(each._replace(position=position, height=each.height * unit))
    verdict = "noise_remains" if figures.shortfall > 1 else "ok"
    if (places and figures.shortfall < 2) or figures.excess > max(figures.shortfall, 1):
        verdict = "signal_lost"
    return {
        "verdict": verdict,
        "gain_db": gain_db,
        "faintest_spot": figures.faintest_spot * unit,
        "places": [each._asdict() for each in places],
        "removed": figures.removed,
        "excess": float(figures.excess),
        "shortfall": float(figures.shortfall),
    }


def merged(parts: Sequence[Check], sizes: Sequence[int], gain_db: float | None) -> Check:
    """That of a whole image, from those of its parts. Blank ones have no say."""
    weights = [size * (part["removed"] > 0) + 1e-9 for part, size in zip(parts, sizes, strict=True)]

    def mean(key: str, power: int = 1) -> float:
        powers = [part[key] ** power for part in parts]
        return float(np.average(powers, weights=weights)) ** (1 / power)

    places = [Place(**place) for part in parts for place in part["places"]]
    shortfall = 1 / np.average([1 / (part["shortfall"] + 1e-9) for part in parts], weights=weights)
    means = (mean("removed", 2), mean("excess", 2), shortfall, mean("faintest_spot"))
    return judged(Figures(*means, places), 1, gain_db)


def faults(checks: Sequence[Check]) -> Iterator[str]:
    """A sentence for each channel that did not pass, with the remedy."""
    for index, check in enumerate(checks):
        where, places = f" in channel {index}" * (len(checks) > 1), check["places"]
        if check["verdict"] == "noise_remains":
            yield f"Noise remains{where}. If it hides the specimen, raise the strength."
        elif check["verdict"] == "signal_lost":
            found = " all over the image"
            if places:
                most = "most clearly " * (len(places) > 1)
                found = f", {most}at {tuple(places[0]['position'])}"
            yield (
                f"Signal was lost{where}{found}. Faint structures there cannot be measured from "
                "this result. Lower the strength, and check any PSF or scan geometry."
            )


def passed(checks: Sequence[Check]) -> str:
    """What to say if there are no `faults`."""
    gains = [check["gain_db"] for check in checks if check["gain_db"] is not None]
    by = f" The error fell by about {', '.join(f'{gain:z.0f}' for gain in gains)} dB." * bool(gains)
    return f"Checked: no loss of signal was found.{by}"
