"""Species tables as people save them, and faulty ones."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmrdash.errors import InputError
from nmrdash.io.species import parse_species, species_text
from nmrdash.models.mixture import Group, SpeciesTable

PLAIN = "species,ppm,intensity,j_hz\nβ-ala,7.182,2,8.1\npred,6.106,1,10.2 1.9\npred,6.015,1,\n"
GROUPS = (
    Group("β-ala", 7.182, 2, (8.1,)),
    Group("pred", 6.106, 1, (10.2, 1.9)),
    Group("pred", 6.015, 1),
)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN + "Total,19.303,4,\n",
        PLAIN.replace(",", ";").replace("7.182", "7,182"),
        PLAIN.replace("pred,6.015", "ｐｒｅｄ.,6.015"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace(",", ";").replace(".", ","),
        "Sample 12, in DMSO\n\n" + PLAIN.replace("species,ppm", " Species , PPM") + ",,,\n\n",
        PLAIN.replace("pred,6.015,1,", "# a remark\nPred,6.015,1"),
        "ppm,j_hz,species,note,intensity\n7.182,8.1,β-ala,ring,2\n"
        "6.106,1.9 10.2,pred,,1\n6.015,-,pred,,1",
    ],
)
def test_variants_give_the_same_table(content):
    assert parse_species(content).groups == GROUPS


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("pred,six,1,", "not a number"),
        ("pred,,1,", "ppm is missing"),
        ("pred,6.1", "intensity is missing"),
        ("pred,6.1,0,", "positive"),
        ("pred,6.1,-2,", "positive"),
        (",6.1,1,", "no name"),
        ("pred,6.1,1,ten", "not a number"),
        ("pred,6.1,1,10.2,1.9", "5 cells"),
        ("β-ala,7.182,2,8.1", "repeats line 2"),
    ],
)
def test_a_faulty_row_is_named(row, cause):
    with pytest.raises(InputError, match=rf"s.csv, line 3 \(row 2: .*{cause}"):
        parse_species(PLAIN.replace("pred,6.106,1,10.2 1.9", row), "s.csv")


@pytest.mark.parametrize("text", ["", "species,ppm,intensity\n", "species,ppm\na,1\n", "a,1,2\n"])
def test_a_file_that_is_no_table_is_refused(text):
    with pytest.raises(InputError, match=r"s\.csv"):
        parse_species(text, "s.csv")


_numbers = st.integers(1, 20000).map(lambda n: n / 100)
_groups = st.builds(
    Group,
    st.sampled_from(["a", "1,2-diol", 'say "x"', "d-glucose (β)"]),
    _numbers,
    _numbers,
    st.lists(_numbers, max_size=3).map(tuple),
    _numbers,
    st.none() | _numbers,
)


@given(st.lists(_groups, min_size=1, max_size=5, unique_by=lambda group: group.ppm))
def test_what_is_written_is_read_back(groups):
    assert parse_species(species_text(SpeciesTable(groups))) == SpeciesTable(groups)


@given(st.text('ab,;\t"\n 1.-#', max_size=40))
def test_any_text_gives_a_table_or_a_message(text):
    try:
        assert parse_species("species,ppm,intensity\n" + text).groups
    except InputError as error:
        assert "species table" in str(error)
