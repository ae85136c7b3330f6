"""The tasks, or the penalties, that there are."""

from typing import Any, TypeVar

Entry = TypeVar("Entry", bound=Any)


class Registry(dict[str, Entry]):
    """Its entries by name. An unknown name is a ValueError that lists the known ones."""

    def __init__(self, kind: str, *entries: Entry) -> None:
        self._kind = kind
        for entry in entries:
            self.register(entry)

    def register(self, entry: Entry) -> None:
        if self.setdefault(entry.name, entry) is not entry:
            raise ValueError(f"There is already a {self._kind} named {entry.name!r}. Rename one.")

    def __missing__(self, name: str) -> Entry:
        raise ValueError(f"{self._kind} is {name!r}. Use one of {', '.join(map(repr, self))}.")
