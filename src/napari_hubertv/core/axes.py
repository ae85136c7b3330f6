"""What an axis runs over, judged by its label."""

import re
from collections.abc import Sequence

SPACE, TIME, CHANNEL, OTHER = ROLES = ("space", "time", "channel", "other")

_ROLE_OF_LABEL = {
    **dict.fromkeys(("t", "time", "frame", "frames", "timepoint", "timepoints"), TIME),
    **dict.fromkeys(("c", "ch", "channel", "channels", "color", "colour", "wavelength"), CHANNEL),
    **dict.fromkeys(("other", "position", "positions", "scene", "well", "tile", "lifetime"), OTHER),
}


def guess_roles(names: Sequence[str], shape: Sequence[int]) -> list[str]:
    """Roles by name. Of the rest, the last three that are longer than 1 are space."""
    words = (re.split(r"[^a-z]", name.strip().lower())[0] for name in names)
    roles = [_ROLE_OF_LABEL.get(word, SPACE) for word in words]
    spatial = [axis for axis, role in enumerate(roles) if role == SPACE and shape[axis] > 1]
    for axis in spatial[:-3]:
        roles[axis] = TIME
    return roles


def optical_axis(names: Sequence[str]) -> int | None:
    """The one that is named z."""
    return next(
        (a for a, name in enumerate(names) if re.match(r"z(\W|$)", name.strip().lower())), None
    )


def other_axis(name: str) -> str:
    """A label for an axis that is not space, time or channel. A label is all that a layer keeps."""
    return name if guess_roles([name], [2]) == [OTHER] else f"other ({name})"
