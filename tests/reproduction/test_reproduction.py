import json
import runpy
import sys
from pathlib import Path

import pytest

from reproduction.page import verdict

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def reproduce(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["reproduce.py", *arguments])
        with pytest.raises(SystemExit) as stop:
            runpy.run_path(str(ROOT / "scripts" / "reproduce.py"), run_name="__main__")
        return stop.value.code

    return run


def test_quick_mode_fills_a_page_and_is_not_repeated(reproduce):
    page = Path("page.md")
    page.write_text("Before\n<!-- table: linear -->\nold\n<!-- end -->\n")
    assert reproduce("quick=true", "rows=[iris]", "page=page.md") == 0
    study = Path("reproduction-results/quick/studies/iris-paper-0.json")
    record = study.read_text()
    median = 100 * json.loads(record)["test_error"]["median"]
    assert median < 15
    assert f"| iris | 2 | 6.67 | {median:.2f}" in page.read_text("utf-8")
    assert Path("page-recovery.png").exists()

    assert reproduce("quick=true", "rows=[iris]", "figures=false") == 0
    assert study.read_text() == record


def test_an_unknown_row_is_named(reproduce, capsys):
    assert reproduce("rows=[irs]") == 1
    assert "unknown irs" in capsys.readouterr().err


def test_a_small_test_set_is_not_said_to_agree():
    cases = (14, 24), (0.5, 1), (8, 3), (-30, 24)
    assert [verdict(*case) for case in cases] == [
        "too few test rows to tell",
        "within",
        "worse",
        "better",
    ]
