"""Tell flats and darks by their names, though a sample may be called white_oak."""

import re
from difflib import SequenceMatcher

from ..images.file_names import IDENTIFIER

_KINDS = {
    "darks": re.compile(r"darks?|df|.*dark(field|end).*"),
    "flats": re.compile(r"flats?(field)?s?|whites?|refs?|ff|ob|openbeam|bright"),
}
_FILLER = re.compile(r"(field|image|frame|img|tiff?)s?|before|after|pre|post|start|end|avg|mean")


def kind_of(name: str, sample: str = "", is_short: bool = True) -> str | None:
    """ "flats" or "darks", by what the name adds to that of the ``sample``.

    A name that says other things too counts only if its series ``is_short`` beside the sample's.
    """
    own, theirs = _words(name), _words(sample)
    start, _, count = SequenceMatcher(a=own, b=theirs).find_longest_match()
    if not all(map(_kind_of_word, own[start : start + count])):
        del own[start : start + count]
    kinds = list(map(_kind_of_word, own))
    return next(filter(None, reversed(kinds)), None) if is_short or all(kinds) else None


def doubt(name: str) -> int:
    """How many of its words speak against its being a sample's."""
    return sum(_kind_of_word(word) is not None for word in _words(name))


def ends_like_calibration(name: str) -> bool:
    """As "oak flats" does, and "white oak" does not."""
    return any(map(_kind_of_word, _words(name)[-1:]))


def _words(name: str) -> list[str]:
    plain = re.sub("open.?beam", "openbeam", IDENTIFIER.sub("", name.lower()))
    return [word for word in re.findall(r"[^\W\d_]+", plain) if not _FILLER.fullmatch(word)]


def _kind_of_word(word: str) -> str | None:
    return next((kind for kind, pattern in _KINDS.items() if pattern.fullmatch(word)), None)
