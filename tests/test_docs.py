"""The code and the links of the README and of every page under docs/."""

import re
import subprocess

import pytest

import torchvda.data
import torchvda.report.plots
from tests.pages import BLOCK, ROOT, run_line, run_page

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_blocks_run(page, tmp_path, monkeypatch):
    run_page(page, tmp_path, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("module", [torchvda, torchvda.data, torchvda.report.plots])
def test_every_public_name_has_an_example_and_is_in_the_reference(module):
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    listed = re.findall(r"(?m)^::: .*\.(\w+)$", reference)
    assert [name for name in module.__all__ if name not in listed] == []
    assert [name for name in module.__all__ if ">>>" not in getattr(module, name).__doc__] == []


@pytest.mark.parametrize(
    "line",
    [
        "torchvda-train dataset=iris k=99",
        "torchvda-train dataset=iris k=2 trainer=tpu",
        "torchvda-train -m dataset=iris k=1,2 hydra/launcher=slurm hydra.launcher.queue=a",
        "python scripts/reproduce.py nothing=1",
        "python scripts/reproduce.py rows=[nothing]",
        "python scripts/benchmark.py nothing=1",
        "make nothing",
        'pip install ".[nothing]"',
        "cat missing.csv",
    ],
)
def test_a_wrong_line_fails(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((AssertionError, subprocess.CalledProcessError)):
        run_line(line, monkeypatch)
