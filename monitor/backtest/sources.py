"""The files that a backtest was given, named so that it can be run again."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from filters.base import PlainData


def named_files(history: Sequence[Path], portfolio: Path | None, settings: Path | None) -> list[PlainData]:
    """Give each file's `role`, its path as given, and the SHA-256 of its bytes: None for a pipe."""
    roles = [*(("history", path) for path in history), ("portfolio", portfolio), ("settings", settings)]
    return [{"role": role, "file": str(path), "sha256": _digest(path)} for role, path in roles if path]


def _digest(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
