"""What some tests need from the machine. In CI its absence is a failure; elsewhere it is a skip with the reason."""

import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
NO_SHARED = "../shared is absent"
AFTERSHOCK = str(Path(sys.executable).with_name("aftershock"))


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and CI may not skip this test", pytrace=False)
    pytest.skip(reason)


def shared(path=""):
    """A path under `../shared`: the reference cases and the real data, which are not part of this repository."""
    found = SHARED / path
    if not SHARED.exists():
        pytest.skip(NO_SHARED)
    assert found.exists(), f"../shared/{path} is absent"
    return found
