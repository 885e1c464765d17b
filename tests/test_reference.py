"""The reference cases and the laws of quotes, through the installed command."""

import os
import subprocess
import sys

import pytest

from tests.support.needs import AFTERSHOCK, shared


def check(script, *arguments):
    command = [sys.executable, "-B", shared(f"reference/{script}"), *arguments]
    return subprocess.run(command, capture_output=True, text=True, env={**os.environ, "AFTERSHOCK": AFTERSHOCK})


def test_every_reference_case_holds():
    cases = [*sorted(shared("reference/cases").iterdir()), shared("data/banks_2007"), shared("data/creditriskplus_1a")]
    done = check("check.py", *cases)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_case_of_sectors_hedges_totals_and_swaps_holds():
    done = check("check.py", *sorted(shared("reference/desk_cases").iterdir()))
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_law_of_quotes_holds():
    done = check("check_quotes.py")
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("seed", ["0", "1"])
def test_every_law_of_the_book_holds(seed):
    done = check("check_book.py", seed)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("seed", ["0", "1", "2"])
def test_every_law_of_sense_holds(seed):
    done = check("check_sense.py", seed)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_default_models_forecast_the_real_cohorts_well_enough():
    done = check("check_cohorts.py")
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_kind_of_file_is_read_rightly():
    done = check("check_files.py", *sorted(shared("reference/files").iterdir()))
    assert done.returncode == 0, done.stdout + done.stderr
