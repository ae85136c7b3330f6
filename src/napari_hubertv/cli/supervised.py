"""The command line as the Batch widget starts it: with a file, whose removal stops it.

Signals would not do. Windows has none that a process without a console can catch, and a viewer
that was started in the background passes on that they are ignored.
"""

import os
import sys
import traceback
from collections.abc import Sequence

from ..core.progress import watching
from . import main


def supervised(token: str, words: Sequence[str]) -> int:
    def check(_stage: str, _fraction: float | None) -> None:
        if not os.path.exists(token):
            raise KeyboardInterrupt

    try:
        with watching(check):
            return main(words)
    except Exception:  # Python's own status for that is 1, which means that some files failed.
        traceback.print_exc()
        return 2


if __name__ == "__main__":
    sys.exit(supervised(sys.argv[1], sys.argv[2:]))
