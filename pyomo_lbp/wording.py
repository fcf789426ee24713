"""Phrases that several messages share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

_SHOWN = 4
Item = TypeVar("Item")


def first_few(items: Sequence[Item], describe: Callable[[Item], str], shown: int = _SHOWN) -> str:
    """The first few items, and how many more there are. Only those shown are described."""
    more = f" and {len(items) - shown} more" if len(items) > shown else ""
    return ", ".join(map(describe, items[:shown])) + more


def counted(count: int, noun: str) -> str:
    """A number of things, in the singular or the plural."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """Text that holds names or paths, with anything that a terminal would act on spelt out."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
