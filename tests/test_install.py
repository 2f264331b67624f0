"""The wheel, installed and run away from the checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def contents(wheel_folder):
    (wheel,) = wheel_folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        return set(archive.namelist())


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheels")
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT], check=True)
    return folder


def test_installed_wheel_trains(wheels, tmp_path):
    target = tmp_path / "site"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", target, *wheels.iterdir()], check=True)
    configs = {path.relative_to(ROOT) for path in ROOT.glob("conf/**/*.yaml")}
    assert {f"torchvda/{path.as_posix()}" for path in configs} <= contents(wheels)
    # Hide the checkout, which an editable install has put on the path.
    (target / "sitecustomize.py").write_text(
        f"import sys\nsys.path[:] = [entry for entry in sys.path if entry != {str(ROOT)!r}]\n"
    )
    command = [target / "bin/torchvda-train", "dataset=optdigits", "k=20", "hydra.run.dir=run"]
    environment = {**os.environ, "PYTHONPATH": str(target)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "20 of 64 features" in done.stdout
    assert (tmp_path / "run/report.html").exists()
    assert all((target / f"bin/torchvda-{name}").exists() for name in ("predict", "gather"))


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_git_url_gives_the_same_files(wheels, tmp_path):
    status = ["git", "status", "--porcelain", "torchvda", "conf", "pyproject.toml"]
    if subprocess.run(status, cwd=ROOT, capture_output=True, check=True).stdout:
        pytest.skip("the package has uncommitted changes")
    url = f"git+{ROOT.as_uri()}"
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, url], check=True)
    assert contents(tmp_path) == contents(wheels)
