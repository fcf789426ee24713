"""Find one file of a pair from the other."""

from __future__ import annotations

import unicodedata
from pathlib import Path

from pyomo_lbp.errors import FileError

MODEL_KINDS = (".mps", ".lp")
AUXILIARY_KINDS = (".aux", ".txt")


def split_name(path: Path) -> tuple[str, str]:
    """The stem of a file name and its extension in lower case, both without any .gz."""
    plain = Path(path.name[:-3] if path.name.lower().endswith(".gz") else path.name)
    return plain.stem, plain.suffix.lower()


def find_companion(path: Path, kinds: tuple[str, ...], named: str | None = None) -> Path:
    """The file beside `path` with the same stem and one of `kinds`, or else the one called `named`."""
    stem, named_parts = split_name(path)[0], split_name(Path(named or ""))
    try:
        beside = [(*split_name(other), other) for other in sorted(path.parent.iterdir())]
    except OSError as error:
        raise FileError(
            path, 0, f"its folder cannot be listed ({error.strerror}). Give both files."
        ) from None
    # A renamed pair still holds its old name in @MPS, so the stem comes first.
    for wanted in (stem, named_parts[0]):
        found = [
            (name != wanted, other.name != named, kind != named_parts[1], kinds.index(kind), other)
            for name, kind, other in beside
            if kind in kinds and _folded(name) == _folded(wanted) and other.is_file()
        ]
        if found:
            return min(found)[-1]
    expected = " or ".join(repr(stem + kind) for kind in kinds)
    raise FileError(path, 0, f"its companion file, {expected}, is not beside it. Put it there, or give both.")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
