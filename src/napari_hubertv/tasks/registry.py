"""The tasks. The command line, recipes, tiling and the widgets know of no others."""

from ..core import Task
from ..core.registry import Registry
from .ct import CT
from .deconvolve import DECONVOLVE
from .denoise import DENOISE
from .dynamic import DYNAMIC
from .mri import MRI
from .smooth import SMOOTH

TASKS = Registry[Task[...]]("task", DENOISE, SMOOTH, DECONVOLVE, CT, MRI, DYNAMIC)
