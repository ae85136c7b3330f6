"""What every part shares: results, the definition of a task, input checks and progress.

The names that most modules need are gathered here.
"""

from .arrays import Array
from .context import Context, WarmStart
from .geometry import Geometry, check_geometry
from .inputs import CheckedImage
from .memory import check_memory
from .progress import report_progress
from .result import Progress, Report, Result
from .task import Arguments, History, RemovedPart, Solution, Task
from .tiling import Loaded, Tiling
