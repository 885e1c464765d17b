"""What some tests need from the machine. In CI its absence is a failure; elsewhere it is a skip with the reason."""

import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
AFTERSHOCK = str(Path(sys.executable).with_name("aftershock"))


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and CI may not skip this test", pytrace=False)
    pytest.skip(reason)


def shared(path=""):
    """A path under `../shared`: the reference cases and the real data, which are not part of this repository."""
    found = ROOT.parent / "shared" / path
    if not found.exists():
        missing(f"../shared/{path} is absent")
    return found
