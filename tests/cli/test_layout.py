"""A narrow terminal gets every word whole, and a pipe every line."""

import contextlib
import io
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firbeam.cli import terminal
from firbeam.cli.terminal import print_table, print_text

WORDS = st.sampled_from(["delay-and-sum", "--post-filter", "a", "superdirective", "-4.5", "音音"])
CELLS = st.lists(WORDS, max_size=4).map(" ".join)


def shown(width, show, *arguments):
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as out:
        patch.setattr(terminal, "columns_of", lambda _: width)
        show(*arguments)
    return out.getvalue().splitlines()


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.lists(st.lists(CELLS, min_size=6, max_size=6), min_size=1, max_size=3), st.integers(34, 90)
)
def test_a_table_fits_and_keeps_each_word_whole(rows, width):
    rows = [["name", *row] for row in rows]
    lines = shown(width, print_table, rows[0], rows[1:])
    assert max(map(len, lines)) <= width
    found = Counter(word for line in lines for word in line.split() if "─" not in word)
    del found["name"]  # which each part of a split table repeats
    assert found == Counter(" ".join(cell for row in rows for cell in row[1:]).split())


def test_sentences_break_between_words_and_keep_a_figure_with_its_unit():
    assert shown(16, print_text, "  - beats delay-and-sum by far, by 4.5 dB") == [
        "  - beats",
        "    delay-and-sum",
        "    by far, by",
        "    4.5 dB",
    ]


def test_a_heading_wraps_before_the_cells_do():
    lines = shown(18, print_table, ["Beam", "Level, dB"], [["1, at 20°", "3"], ["2, at 40°", "4"]])
    assert [line[:9] for line in lines[-2:]] == ["1, at 20°", "2, at 40°"]


def test_a_pipe_gets_whole_lines(capsys):
    print_text("word " * 100)
    print_table(["heading"], [["word " * 100]])
    assert [line.count("word") for line in capsys.readouterr().out.splitlines()] == [100, 0, 0, 100]
