import json
import os
import subprocess
import sys

from tests.support.needs import ROOT


def test_the_wheel_holds_the_whole_product_and_runs_outside_the_checkout(tmp_path):
    site = tmp_path / "site"
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", site, ROOT], check=True)
    packages = ("aftershock", "filters", "monitor", "storage")
    sources = [path for name in packages for path in (ROOT / name).rglob("*.*") if "__pycache__" not in path.parts]
    assert [path for path in sources if not (site / path.relative_to(ROOT)).exists()] == []

    (tmp_path / "book.csv").write_text("name,exposure,pd,lgd\nACME,100,0.05,0.6\n")
    code = "import monitor.cli; assert 'site' in monitor.cli.__file__; monitor.cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "check", "book.csv", "--json"],
        cwd=tmp_path,
        text=True,
        env={**os.environ, "PYTHONPATH": str(site)},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)
