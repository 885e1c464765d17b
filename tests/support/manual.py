"""The manual's pages, and the examples in them."""

import os
import re
import subprocess
from pathlib import Path

from tests.support.needs import AFTERSHOCK, ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("deploy/*.md"))]
GUIDE = ROOT / "docs/guide.md"


def scripts(page, language):
    """The page's blocks in a language, by their file and line."""
    text = page.read_text()
    return {
        f"{page.relative_to(ROOT)}:{text.count(chr(10), 0, found.start()) + 1}": found[1]
        for found in re.finditer(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    }


def run_script(script, folder):
    script = script.replace(".venv/bin/", "").replace("curl ", "curl --fail-with-body --noproxy '*' ")
    path = f"{Path(AFTERSHOCK).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=folder,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
