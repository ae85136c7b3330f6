"""The parts that panels are put together from. Those that every task's panel has are gathered."""

from .form import ParameterForm
from .plan import Call, Plan, Settings, loaded
from .preview import PreviewControls
from .runner import TaskRunner
