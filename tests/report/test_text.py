import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.text import Text

from torchvda.report.text import csv_text, plot_text, terminal_text

seeded = settings(derandomize=True, max_examples=200, deadline=None, database=None)


@pytest.mark.parametrize(
    ("raw", "shown"),
    [
        ("\x1b[2Jgene", r"\x1b[2Jgene"),
        ("a\r\nb", r"a\r\nb"),
        ("\x9b31m", r"\x9b31m"),
        ("\u202etxt", r"\u202etxt"),
        ("\udcff", r"\udcff"),
        ("größe 腫瘍\u00a0می\u200cخ", "größe 腫瘍\u00a0می\u200cخ"),
        (-1, "-1"),
    ],
)
def test_terminal_text_spells_out_controls_and_keeps_letters(raw, shown):
    assert terminal_text(raw) == shown


def test_shortening_keeps_both_ends():
    assert terminal_text("a_very_long_probe_name_0173", 16) == "a_very_lon…_0173"


@seeded
@given(st.text(alphabet="$\\{}^a ", max_size=10))
def test_matplotlib_reads_plot_text_as_the_same_plain_text(raw):
    assert Text()._preprocess_math(plot_text(raw)) == (raw, False)


@pytest.mark.parametrize(
    "label", ["-1", "+1", "-0.5", "-1,5", "+1e-3", "-5%", "-", "++", "01", "NA", "a=b", "HER2+", ""]
)
def test_csv_text_keeps_labels(label):
    assert csv_text(label) == label


@pytest.mark.parametrize(
    "formula", ["=1+1", "+A1", "-1+2", "-cmd|' /C x'!A0", "@SUM(A1)", "\tx", " =1", "＝1", "-1\n=2"]
)
def test_csv_text_defuses_formulas(formula):
    assert csv_text(formula) == "'" + formula
