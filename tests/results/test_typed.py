"""Numbers and lists as people type them."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmrdash import InputError, Peak
from nmrdash.io import typed
from nmrdash.io.typed_settings import read_peaks, read_ranges


@pytest.mark.parametrize(("text", "value"), [("1/25", 0.04), (" 5% ", 0.05), ("−3e2", -300)])
def test_numbers(text, value):
    assert typed.number(text, "x") == value


@pytest.mark.parametrize("text", ["0,1,2", "0 1 2", "0; 1; 2", "0, 1, 2,", "0:2:3", "0,1:2:2"])
def test_lists(text):
    assert typed.numbers(text, "x").tolist() == [0, 1, 2]


@pytest.mark.parametrize("text", ["0,5 1,5", "0,5; 1", "0:1", "0:1:2.5", "0:1:1e9", "inf", ""])
def test_what_is_ambiguous_or_no_list_is_refused(text):
    with pytest.raises(InputError, match="The times"):
        typed.numbers(text, "The times")


def test_peaks_and_ranges():
    assert read_peaks("a=1.3; b = -20 Hz", "ppm") == [Peak("a", 1.3), Peak("b", hz=-20)]
    assert read_ranges(["k=0.01 to 0.1", "t=2"]) == {"k": (0.01, 0.1), "t": (2, 2)}


@given(st.text("0123456789.,;:/%=-e hza"))
def test_any_text_gives_a_value_or_a_message(text):
    for read in (typed.number, typed.numbers, typed.number_range, read_peaks):
        with contextlib.suppress(InputError):
            assert read(text, "ppm") is not None
