import subprocess
import sys

import pytest


def run(folder, script):
    (folder / script).write_text("import aftershock\n")
    return subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("own", ["monitor.py", "filters.py", "storage/__init__.py"])
def test_a_users_file_that_hides_a_package_is_named(tmp_path, own):
    (path := tmp_path / own).parent.mkdir(exist_ok=True)
    path.write_text("")
    assert f"ImportError: {path} hides Aftershock's own package" in run(tmp_path, "study.py").stderr


def test_so_is_the_running_script(tmp_path):
    assert f"{tmp_path / 'monitor.py'} hides" in run(tmp_path, "monitor.py").stderr


def test_a_folder_of_data_hides_nothing(tmp_path):
    (tmp_path / "storage").mkdir()
    assert run(tmp_path, "study.py").returncode == 0
