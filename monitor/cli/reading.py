"""The flags of every command that reads users' files."""

import functools
from collections.abc import Callable
from typing import Any

from monitor.readers.options import ReadOptions


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the flags, and passes them on as `reading`."""

    @functools.wraps(command)
    def with_reading(*arguments: Any, **flags: Any) -> Any:
        return command(*arguments, reading=ReadOptions(), **flags)

    return with_reading
