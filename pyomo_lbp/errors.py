"""The exceptions of the package."""

from __future__ import annotations

import os


class BilevelError(Exception):
    """The base of every error that the package raises. Its message names the cause and the remedy."""


class ModelError(BilevelError, ValueError):
    """The model is not a linear bilevel program that the operation supports."""


class OptionError(BilevelError, ValueError):
    """An option is unknown or has an unusable value."""


class NumericalError(BilevelError, RuntimeError):
    """A backend gave no usable answer to a subproblem."""


class BackendError(NumericalError):
    """The solver that the user chose raised an error of its own, such as a licence that is too small."""


class FileError(BilevelError, ValueError):
    """A file cannot be read or written. `line` is 0 when the fault is in no single line."""

    def __init__(self, path: str | os.PathLike[str], line: int, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path, self.line, self.cause = path, line, cause

    def __str__(self) -> str:
        where = f", line {self.line}" if self.line else ""
        return f"{os.fspath(self.path)}{where}: {self.cause}"


class HeuristicError(BilevelError, RuntimeError):
    """One of the user's heuristics has raised, or has returned what is no decision."""
