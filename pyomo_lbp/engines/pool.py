"""The processes behind the option `workers`, which are kept from one solve to the next."""

from __future__ import annotations

import logging
import os
import signal
import threading
from concurrent.futures import Executor
from contextlib import suppress

import loky

logger = logging.getLogger("pyomo.lbp")
# A worker that has had nothing to do for this long ends, and frees its memory.
_IDLE_SECONDS = 300
# Each worker is given one core.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_lock = threading.Lock()
# The last pool, by the process that made it and its size.
_kept: dict[tuple[int, int], LocalPool] = {}


class LocalPool(loky.ProcessPoolExecutor):
    """loky starts its workers without the user's main module, which thus needs no guard."""


def local_pool(size: int) -> Executor | None:
    """A pool of so many processes, which start in the background. None, with a warning, if they cannot."""
    key = os.getpid(), size
    with _lock:
        with suppress(KeyError, RuntimeError):  # there is none, or it has lost a worker
            _kept[key].submit(_get_ready)
            return _kept[key]
        for (maker, _), old in _kept.items():
            if maker == os.getpid():
                old.shutdown(wait=False)
        _kept.clear()
        try:
            pool = LocalPool(size, timeout=_IDLE_SECONDS, initializer=_get_ready, env=_ONE_THREAD)
            pool.submit(_get_ready)
        except (AssertionError, OSError, RuntimeError) as error:  # a daemon process may have no children
            logger.warning("No worker could be started (%r), so this process does the work alone.", error)
            return None
        _kept[key] = pool
        return pool


def _get_ready() -> None:
    """Unpickling this imports the package. A terminal's Ctrl-C is for the main process to answer."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
