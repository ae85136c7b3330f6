"""All that we use of numba's private parts: faster code, and a cache that processes can share.
If a release of numba changes them, `are_usable` finds out, and plain ``njit`` takes over.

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
import numpy as np

LAST_TESTED = (0, 68)


@functools.cache
def are_usable() -> bool:
    """Whether they are all there. In a newer numba, they must also compile a tiny kernel."""
    try:
        probe = njit(_probe, True, False, False)
        return bool(numba.version_info.short <= LAST_TESTED or probe(np.arange(3.0)) == 2)
    except Exception:  # A private part can fail in any way.
        return False


def _probe(values: Any) -> Any:
    return values[2]


def njit(function: Any, no_alias: bool, allocates: bool, inner: bool, **options: Any) -> Any:
    """``no_alias`` promises that array arguments do not overlap, as ``restrict`` does in C."""
    from numba.core.compiler import Compiler
    from numba.core.runtime import rtsys
    from numba.core.serialize import dumps

    class NoAliasCompiler(Compiler):
        def define_pipelines(self) -> Any:
            self.state.flags.noalias = True
            return super().define_pipelines()

    compiler = NoAliasCompiler if no_alias else Compiler
    wrappers = {"no_cpython_wrapper": inner, "no_cfunc_wrapper": True}
    options = {"pipeline_class": compiler, "_nrt": allocates, **wrappers, **options}
    dispatcher = numba.njit(function, **options)
    # numba would compile a kernel anew for each constant that another kernel passes to it.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: resolve(
        tuple(map(numba.types.unliteral, given)), named
    )
    # Beside the source, or if that is read-only in the user's cache, or else not at all.
    with suppress(RuntimeError):
        dispatcher.enable_caching()
        cache, name = dispatcher._cache, function.__module__.rpartition(".")[2]

        load_only = cache._load_overload

        def load(signature: Any, context: Any) -> Any:
            """numba would first import all that it needs to compile, which outlasts most runs."""
            rtsys.initialize(context)
            return load_only(signature, context)

        cache._cache_file = _Files(Path(cache.cache_path), f"{name}.{function.__name__}", dumps)
        cache.load_overload = load
    return dispatcher


class _Files:
    """In place of numba's index of a function's variants."""

    def __init__(self, folder: Path, name: str, dumps: Any) -> None:
        self._folder, self._name, self._dumps = folder, name, dumps

    def load(self, key: Any) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            stamp, _, content = self._path(key).read_bytes().partition(b"\n")
            return pickle.loads(content) if stamp == _stamp() else None

    def save(self, key: Any, code: Any) -> None:
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(_stamp() + b"\n" + self._dumps(code))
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
