"""Warnings about the data. A run keeps them in its report, and front ends show them from there."""

import warnings

from .result import Report


class DataWarning(UserWarning):
    """The data do not fit what was assumed. The text is also in the report's ``warnings``."""


def warn(report: Report, earlier: Report | None = None) -> None:
    """For the caller of a public function, less those that an ``earlier`` report gave."""
    for text in report.warnings:
        if earlier is None or text not in earlier.warnings:
            warnings.warn(text, DataWarning, stacklevel=3)


def warning_lines(report: Report) -> list[str]:
    """For the widgets and the command line."""
    return [f"Warning: {text}" for text in report.warnings]
