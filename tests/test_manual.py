"""The manual's examples work as printed.

`sh` blocks are run, with `curl` lines sent to a live demo. `console` blocks need a broker or minutes, so only their
commands and flags are checked. `toml` blocks are settings, and `python` blocks are run. The guide has its own test.
"""

import re
import shlex
import shutil
import subprocess
import sys

import click
import pytest

from monitor.cli import main
from monitor.settings.document import Settings
from monitor.settings.loading import load_settings
from tests.support.manual import GUIDE, PAGES, run_script, scripts
from tests.support.needs import AFTERSHOCK, ROOT
from tests.support.servers import free_port


def blocks(language, pages=PAGES):
    return [pytest.param(text, id=place) for page in pages for place, text in scripts(page, language).items()]


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "checkout/examples")
    return tmp_path / "checkout"


@pytest.fixture(scope="module")
def demo():
    address = f"127.0.0.1:{free_port()}"
    command = [AFTERSHOCK, "demo", "--seconds", "0", "--listen", address]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any(line.startswith("As of") for line in process.stdout)
            yield address
        finally:
            process.terminate()


@pytest.mark.parametrize("script", blocks("sh", [page for page in PAGES if page != GUIDE]))
def test_commands_run(script, folder, request):
    if "curl " in script:
        script = script.replace("127.0.0.1:8750", request.getfixturevalue("demo"))
    run_script(script, folder)


@pytest.mark.parametrize("script", blocks("console"))
def test_long_commands_exist_with_their_flags(script):
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert set(re.findall(r"^(?:\$ )?make (\w+)", script, re.MULTILINE)) <= set(targets)
    for line in re.findall(r"(?:^|[ /])aftershock (\w.*)", script.replace("\\\n", " "), re.MULTILINE):
        name, *words = shlex.split(line, comments=True)
        command = main.get_command(click.Context(main), name)
        assert command is not None, line
        flags = {flag for parameter in command.params for flag in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= flags, line


@pytest.mark.parametrize("text", blocks("toml"))
def test_settings_load(text, folder):
    (folder / "settings.toml").write_text(text)
    (folder / "aliases.csv").write_text("alias,name\nLEH,Lehman Brothers\n")
    assert load_settings(folder / "settings.toml", {"AFTERSHOCK_KAFKA_PASSWORD": "secret"}) != Settings()


@pytest.mark.parametrize("code", blocks("python"))
def test_python_runs(code, folder):
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        found = page.parent / target if target else page
        assert found.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", found.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
