"""The kernel cache across upgrades, each run in a process of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]

FILES = {
    "constants.py": """
from typing import NamedTuple
import numpy as np
RECOVERY = 0.4
SCALE = 2.0
TABLE = np.array([1.0, 5.0])
BOUNDS = (0.0, (7.0, 9.0))
ROW = np.dtype([("a", "f8"), ("b", "f8")])
class Pair(NamedTuple):
    low: float
    top: float
""",
    "callees.py": """
from filters.numerics.compiled import kernel
@kernel
def inner(x):
    return x + 10.0
@kernel(error_model="numpy" )
def ratio(x):
    return 1.0 / x
""",
    "callers.py": """
import numpy as np
import constants
from callees import inner, ratio
from constants import BOUNDS, RECOVERY, ROW, TABLE
from filters.numerics.compiled import kernel
@kernel
def imported(): return RECOVERY
@kernel
def attribute(): return constants.SCALE
@kernel
def array(): return TABLE[1]
@kernel
def nested_tuple(): return BOUNDS[1][0]
@kernel
def record(): return np.empty(1, ROW).itemsize
@kernel
def argument(pair): return pair.low
@kernel
def default(x=RECOVERY): return x
@kernel
def literal(): return 3.0
@kernel
def outer(): return middle(1.0)
@kernel
def middle(x): return inner(x)
@kernel
def option(): return ratio(0.0)
@kernel(fastmath={"contract", "nsz", "arcp"})
def untouched(n): return 1 if n < 2 else n * untouched(n - 1)
""",
    "run.py": """
import json, callers, constants
arguments = {"argument": (constants.Pair(1.0, 2.0),), "untouched": (4,)}
found = {}
for name in "imported attribute array nested_tuple record argument default literal outer option untouched".split():
    kernel = getattr(callers, name)
    try:
        value = kernel(*arguments.get(name, ()))
    except ZeroDivisionError:
        value = "raised"
    found[name] = [value, bool(kernel.stats.cache_misses)]
print(json.dumps(found))
""",
}

# By kernel: the file and its edit, then the kernel's value before and after.
EDITS = {
    "imported": ("constants.py", "0.4", "0.2", 0.4, 0.2),
    "default": ("constants.py", "0.4", "0.2", 0.4, 0.2),
    "attribute": ("constants.py", "SCALE = 2.0", "SCALE = 3.0", 2.0, 3.0),
    "array": ("constants.py", "5.0", "6.0", 5.0, 6.0),
    "nested_tuple": ("constants.py", "7.0", "8.0", 7.0, 8.0),
    "record": ("constants.py", '"b", "f8"', '"b", "f4"', 16, 12),
    "argument": ("constants.py", "low: float\n    top", "top: float\n    low", 1.0, 2.0),
    "literal": ("callers.py", "3.0", "4.0", 3.0, 4.0),
    "outer": ("callees.py", "10.0", "20.0", 11.0, 21.0),
    "option": ("callees.py", '"numpy" ', '"python"', float("inf"), "raised"),
}


def run(folder, hash_seed):
    environment = os.environ | {
        "PYTHONPATH": str(ROOT),
        "PYTHONHASHSEED": str(hash_seed),
        "NUMBA_CACHE_DIR": str(folder / "cache"),
    }
    # Without -B, Python's own cache would miss an edit that keeps a file's size and time.
    done = subprocess.run([sys.executable, "-B", "run.py"], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def edit_keeping_size_and_time(path, old, new):
    before = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kernels")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    found = {"first": run(folder, 1)}
    (folder / "callers.py").write_text("# Every line moves down.\n" + FILES["callers.py"])
    found["unchanged"] = run(folder, 2)
    for name, old, new, _, _ in EDITS.values():
        edit_keeping_size_and_time(folder / name, old, new)
    found["upgraded"] = run(folder, 3)
    return found


@pytest.mark.parametrize("name", EDITS)
def test_an_upgrade_never_runs_a_stale_kernel(runs, name):
    *_, before, after = EDITS[name]
    assert runs["first"][name] == [before, True]
    assert runs["upgraded"][name] == [after, True]


def test_nothing_is_compiled_again_when_only_comments_change(runs):
    assert runs["unchanged"] == {name: [value, False] for name, (value, _) in runs["first"].items()}


def test_an_upgrade_keeps_the_kernels_that_it_did_not_change(runs):
    assert runs["upgraded"]["untouched"] == [24, False]
