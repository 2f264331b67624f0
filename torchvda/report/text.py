"""Keep names and labels from a user's file as text, wherever they are shown."""

import io
import re
import sys
import unicodedata

# Controls, surrogates, and line and paragraph separators.
_HIDDEN_CATEGORIES = frozenset({"Cc", "Cs", "Zl", "Zp"})
# Overrides, embeddings and isolates would reorder the text that follows the name.
_REORDERING = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
# Some East Asian spreadsheet programs also take the full-width signs.
_FORMULA_START = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_INERT = re.compile(r"[+-](\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?%?|[+-]+")


def terminal_text(value: object, width: int | None = None) -> str:
    r"""Return ``value`` on one line, with control characters spelled out as in ``\x1b``.

    Args:
        value: A name or label.
        width: Shorten the text to this many characters. The middle goes, because related names
            tend to differ at one of their ends.
    """
    text = str(value)
    if not text.isprintable():
        text = "".join(map(_visible, text))
    if width is not None and len(text) > width:
        tail = (width - 1) // 3
        text = f"{text[: width - 1 - tail]}…{text[len(text) - tail :]}"
    return text


def escape_unencodable_output() -> None:
    r"""Make standard output spell out what its encoding lacks, as in ``\u0394``, and not fail.

    On Windows, output that is redirected to a file has an encoding such as cp1252.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def show(text: str) -> None:
    """Print text at once, also in a process that a launcher has started."""
    escape_unencodable_output()
    print(text, flush=True)


def plot_text(value: object, width: int | None = 24) -> str:
    """Return ``value`` as a label that matplotlib draws literally, never as mathematics."""
    text = terminal_text(value, width).replace("$", r"\$")
    # Legends skip labels that start with an underscore.
    return f" {text}" if text.startswith("_") else text


def csv_text(value: object) -> str:
    """Return ``value`` as a CSV cell that a spreadsheet will not run as a formula.

    Text that starts like a formula gets an apostrophe in front. Signed numbers such as ``-1`` and
    ``+1``, and bare signs, are common class labels and cannot run anything, so they stay intact.
    Quoting the cell is left to the CSV writer.
    """
    text = str(value)
    return f"'{text}" if _FORMULA_START.match(text) and not _INERT.fullmatch(text) else text


def _visible(character: str) -> str:
    if character in _REORDERING or unicodedata.category(character) in _HIDDEN_CATEGORIES:
        return character.encode("unicode_escape").decode("ascii")
    return character
