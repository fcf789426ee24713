"""Who gets the lines of a log: standard output, a file, and the user's callback."""

from __future__ import annotations

import logging
import math
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TextIO

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.errors import OptionError

logger = logging.getLogger("pyomo.lbp")


class LogLine(str):
    """A line of the log, as the `callback` of a solve gets it.

    It is the text of the line, without a line break. Its attributes give the state of the solve at that
    moment, in the sense and units of the model.

    Attributes
    ----------
    step : str or None
        The name of the step on a row of the table, and None on any other line.
    objective : float
        The leader's objective at the point of this step. It is NaN if the step has no point.
    best : float
        The best objective so far, which has not been verified yet. It is NaN before the first point.
    bound : float
        The best proved bound on the global optimum so far.
    gap : float
        The distance between `best` and `bound`, as a share of `best`. It is infinite without both.
    lps, nodes : int
        The number of LPs solved, and of nodes searched.
    seconds : float
        The time since `solve` was called.
    """

    step: str | None = None
    objective = best = bound = math.nan
    gap, lps, nodes, seconds = math.inf, 0, 0, 0.0


class Readers:
    """A callback may stop the solve through the `context`, and so does one that raises."""

    def __init__(
        self,
        context: Context,
        tee: bool,
        path: str | os.PathLike[str] | None,
        callback: Callable[[LogLine], object] | None,
    ) -> None:
        self._context, self._callback = context, callback
        # Some backends swap `sys.stdout` while they run.
        self._screen = sys.stdout if tee else None
        self._path = None if path is None else Path(path)
        self._file: TextIO | None = None
        self._error: Exception | None = None
        self.has_stopped = False
        if self._path and not _is_writable(self._path):
            raise OptionError(
                f"The logfile {str(self._path)!r} cannot be written. "
                "Give the name of a file that you may write, in a folder that exists."
            )

    def __bool__(self) -> bool:
        return any(reader is not None for reader in (self._screen, self._path, self._callback))

    def write(self, line: LogLine) -> None:
        """Hand a line to each reader."""
        if self._screen is not None:
            encoding = getattr(self._screen, "encoding", None) or "utf-8"
            print(line.encode(encoding, "backslashreplace").decode(encoding), file=self._screen, flush=True)
        if self._path:
            self._append(self._path, line)
        if self._callback is not None and self._wants_to_stop(self._callback, line):
            self.has_stopped = True
            if not self._context.interrupted:  # a second time would cut the saving of the point short
                self._context.stop()

    def raise_error(self) -> None:
        """Raise what the callback raised, if anything."""
        if self._error is not None:
            raise self._error

    def close(self) -> None:
        """Close the file."""
        if self._file:
            with suppress(OSError):  # the failed write has had its warning
                self._file.close()

    def _append(self, path: Path, line: str) -> None:
        """The file is opened only now, so that a model which is refused leaves an older log as it was."""
        try:
            self._file = self._file or path.open("w", encoding="utf-8")
            print(line, file=self._file, flush=True)
        except OSError as error:
            self._path = None
            logger.warning("The solve goes on without its logfile, which cannot be written: %s", error)

    def _wants_to_stop(self, callback: Callable[[LogLine], object], line: LogLine) -> bool:
        try:
            answer = callback(line)
        except (StopIteration, KeyboardInterrupt):
            return True
        except Exception as error:  # it may be in the timer's thread, or deep in a search
            self._error, self._callback = error, None
            return True
        # Not any true value, since a function such as `file.write` returns a count.
        return isinstance(answer, (bool, np.bool_)) and bool(answer)


def _is_writable(path: Path) -> bool:
    try:
        if path.exists():
            return not path.is_dir() and os.access(path, os.W_OK)
        return "\0" not in str(path) and path.parent.is_dir() and os.access(path.parent, os.W_OK)
    except OSError:
        return False
