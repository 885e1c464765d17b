"""The files that commands write. None replaces a file unless it is told to."""

from collections.abc import Callable
from itertools import count
from pathlib import Path

import click

from monitor.cli.options import Command
from monitor.domain.errors import InputError
from monitor.readers.account import printable


def output_options(usual: str) -> Callable[[Command], Command]:
    """Give the decorator of `--output` and `--force`, for a command that otherwise writes the file `usual`."""
    path = click.Path(dir_okay=False, path_type=Path)
    output = click.option("--output", type=path, help=f"The file to write. Unset: {usual}, numbered if that exists.")
    force = click.option("--force", is_flag=True, help="Replace the file if it exists.")
    return lambda command: output(force(command))


def output_path(given: Path | None, usual: str, force: bool) -> Path:
    """Choose the file to write. Call it before the work begins, so that none is lost to a bad path."""
    path = given or Path(usual)
    if not path.parent.is_dir():
        raise InputError(f"--output {path}: there is no folder {path.parent}")
    if force or not path.exists():
        return path
    if given:
        raise InputError(f"--output {path}: the file exists; --force replaces it")
    return next(free for number in count(2) if not (free := path.with_stem(f"{path.stem}-{number}")).exists())


def write_output(path: Path, content: str | bytes) -> None:
    try:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; choose another place with --output") from None
    click.echo(printable(f"Wrote {path}"), err=True)
