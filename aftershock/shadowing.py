"""Aftershock installs three more top-level packages, whose common names a user's own files may take."""

import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("filters", "monitor", "storage")


def refuse_shadowing() -> None:
    """Raises ImportError, naming the file, if Python would import something else in place of one of them."""
    for name in PACKAGES:
        own = Path(__file__).parents[1] / name / "__init__.py"
        if name in sys.modules:
            found = getattr(sys.modules[name], "__file__", None)
        else:
            found = spec.origin if (spec := find_spec(name)) else None
        if found and Path(found).resolve() != own.resolve():
            raise ImportError(
                f"{found} hides Aftershock's own package {name!r}; rename it, or start Python in another folder",
                name=name,
                path=found,
            )
