"""The wheel, installed and run away from the checkout."""

import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from tests.pages import blocks
from torchvda import __version__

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


@pytest.fixture(scope="module")
def installed(wheels, tmp_path_factory):
    """Install the wheel; return its folder, and the environment that sees only this copy."""
    target = tmp_path_factory.mktemp("site")
    subprocess.run([*PIP, "install", *OFFLINE, "--target", target, *wheels.iterdir()], check=True)
    # Hide the checkout, which an editable install has put on the path.
    (target / "sitecustomize.py").write_text(
        f"import sys\nsys.path[:] = [entry for entry in sys.path if entry != {str(ROOT)!r}]\n"
    )
    return target, {**os.environ, "PYTHONPATH": str(target)}


def test_the_wheel_holds_the_configs_the_types_and_the_version(wheels):
    configs = {path.relative_to(ROOT) for path in ROOT.glob("conf/**/*.yaml")}
    assert {f"torchvda/{path.as_posix()}" for path in configs} <= contents(wheels)
    assert {"torchvda/py.typed", f"torchvda-{__version__}.dist-info/METADATA"} <= contents(wheels)


def test_installed_wheel_trains(installed, tmp_path):
    target, environment = installed
    command = [target / "bin/torchvda-train", "dataset=optdigits", "k=20", "hydra.run.dir=run"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "20 of 64 features" in done.stdout
    assert (tmp_path / "run/report.html").exists()
    assert all((target / f"bin/torchvda-{name}").exists() for name in ("predict", "gather"))


@pytest.mark.slow
def test_the_lightning_page_runs_from_the_wheel(installed, tmp_path):
    target, environment = installed
    code = [code for language, code in blocks(ROOT / "docs/lightning.md") if language == "python"]
    script = "\n".join([*code, "import torchvda; print(torchvda.__file__)"])
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert Path(done.stdout.splitlines()[-1]).is_relative_to(target)


def test_every_dependency_has_a_floor_that_make_can_install():
    script = [sys.executable, ROOT / "scripts/floors.py"]
    floors = subprocess.run(script, capture_output=True, text=True, check=True).stdout.split()
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {need.split(",")[0].replace(">=", "==") for need in declared} <= set(floors)


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_git_url_gives_the_same_files(wheels, tmp_path):
    status = ["git", "status", "--porcelain", "torchvda", "conf", "pyproject.toml"]
    if subprocess.run(status, cwd=ROOT, capture_output=True, check=True).stdout:
        pytest.skip("the package has uncommitted changes")
    url = f"git+{ROOT.as_uri()}"
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, url], check=True)
    assert contents(tmp_path) == contents(wheels)
