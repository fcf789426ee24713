"""Write several files so that either all of them change or none does."""

from __future__ import annotations

import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

from pyomo_lbp.errors import FileError


def write_all(contents: dict[Path, bytes]) -> None:
    """Stage each file beside its target, then move them into place; on failure put the old ones back."""
    path = Path()
    try:
        with ExitStack() as staging, ExitStack() as rollback:
            staged = {}
            for path, data in contents.items():
                target = path.resolve()
                folder = Path(
                    staging.enter_context(tempfile.TemporaryDirectory(dir=target.parent, prefix="."))
                )
                (folder / "new").write_bytes(data)
                if target.exists():
                    if not target.is_file():
                        raise FileError(path, 0, "this exists and is not a file. Choose another name.")
                    shutil.copy2(target, folder / "old")
                    shutil.copymode(target, folder / "new")
                staged[path] = (folder, target)
            for path in contents:
                folder, target = staged[path]
                os.replace(folder / "new", target)
                rollback.callback(_restore, folder / "old", target)
            rollback.pop_all()
    except OSError as error:
        raise FileError(path, 0, f"cannot be written: {error.strerror or error}.") from None


def _restore(old: Path, target: Path) -> None:
    if old.exists():
        shutil.move(old, target)
    else:
        target.unlink()
