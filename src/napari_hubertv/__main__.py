"""``python -m napari_hubertv`` is the command line."""

import sys

from napari_hubertv.cli import main

if __name__ == "__main__":
    sys.exit(main())
