"""The `aftershock` command. Each subcommand is the `command` of the module that has its name."""

import atexit
import gc
import os
from importlib import import_module
from typing import Any

import click

from monitor.domain.errors import InputError
from storage.errors import StorageError

COMMANDS = (
    "demo",
    "replay",
    "history",
    "run",
    "publish",
    "report",
    "check",
    "fit",
    "backtest",
    "price",
    "verify",
    "copy",
)


class _Commands(click.Group):
    """Imports a subcommand only when it runs, and prints a user's mistake without a traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__name__}.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        # The matrices here are small: BLAS threads would only spin against the workers.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        # Numba and scipy bring half a million lasting objects, which the usual threshold would search over and over.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        try:
            return super().invoke(ctx)
        except (InputError, StorageError) as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="aftershock")
def main() -> None:
    """A live credit-portfolio risk monitor."""
