"""Where compiled kernels are kept, so that any number of processes can share them.

numba numbers a function's variants through an index. Two processes that compile at once, as a
cluster's workers do, can take the same number, and one's code then runs on the other's types. Here
a file is named by what it holds. It also goes stale with any kernel, not only with its own module.
"""

import functools
import hashlib
import os
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.runtime import rtsys
from numba.core.serialize import dumps


def keep_on_disk(dispatcher: Any) -> None:
    """Beside the source, or if that is read-only in the user's cache, or else not at all."""
    with suppress(RuntimeError):
        dispatcher.enable_caching()
        cache, function = dispatcher._cache, dispatcher.py_func
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        cache._cache_file = _Files(Path(cache.cache_path), name)
        cache.load_overload = functools.partial(_load, cache)


def _load(cache: Any, signature: Any, context: Any) -> Any:
    """numba would first import all that it needs to compile, which takes longer than most runs."""
    rtsys.initialize(context)
    return cache._load_overload(signature, context)


class _Files:
    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def load(self, key: Any) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            stamp, _, content = self._path(key).read_bytes().partition(b"\n")
            return pickle.loads(content) if stamp == _stamp() else None

    def save(self, key: Any, code: Any) -> None:
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(_stamp() + b"\n" + dumps(code))
            os.replace(draft, self._path(key))
        except OSError:  # A full disk costs only the time to compile again.
            with suppress(OSError):
                draft.unlink()

    def _path(self, key: Any) -> Path:
        signature, machine = key[:2]
        variant = repr((str(signature), machine, numba.__version__, sys.implementation.cache_tag))
        return self._folder / f"{self._name}.{_digest(variant.encode())}.nbc"


@functools.cache
def _stamp() -> bytes:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return _digest(b"".join(path.read_bytes() for path in sources)).encode()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]
