"""The command line in a process of its own, and as text for a terminal."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

POLL_SECONDS, SECONDS_TO_STOP = 0.1, 15


def for_terminal(words: Sequence[str], windows: bool = os.name == "nt") -> str:
    """On Windows, in the form that both cmd and PowerShell read."""
    if not windows:
        return shlex.join(words)
    # No name there holds a quote, but a backslash before the closing one would escape it.
    quoted = (w if re.fullmatch(r"[\w.:/\\-]+", w) else f'"{w.rstrip(chr(92))}"' for w in words)
    return " ".join(quoted)


def run_command(words: Sequence[str], tell: Callable[[], None]) -> None:
    """``tell`` is called now and then, and may raise, which stops the process."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        token, log = Path(folder, "running"), Path(folder, "errors")
        token.touch()
        # -P, or a file in the current folder could stand in for a module.
        python = [sys.executable, "-P", "-X", "utf8", "-m", "napari_hubertv.cli.supervised"]
        with open(log, "wb") as errors:
            process = subprocess.Popen(
                [*python, str(token), *words, "--quiet"],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        try:
            while process.poll() is None:
                tell()
                time.sleep(POLL_SECONDS)
        finally:
            token.unlink()
            try:
                process.wait(SECONDS_TO_STOP)
            except subprocess.TimeoutExpired:
                process.kill()  # Each result is written whole or not at all.
                process.wait()
        if process.returncode == 2:
            raise ValueError(log.read_text("utf-8", "replace").strip().rpartition("\n")[2])
        if process.returncode not in (0, 1):
            raise ValueError("The run was killed, perhaps for lack of memory. Run does the rest.")
