"""The user's options that steer a method."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass

from pyomo_lbp.program.arrays import Floats


@dataclass(frozen=True, eq=False)
class Settings:
    """`start` is "auto", "relaxation", or a point whose leader columns to start from. `gap` is relative."""

    start: str | Floats = "auto"
    starts: int = 1
    seed: int = 0
    executor: Executor | None = None
    gap: float = 0.0
