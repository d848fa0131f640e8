"""Tables as people, Windows and spreadsheets save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmrdash import InputError
from nmrdash.io import load
from nmrdash.io.text import decode, split_table
from tests.io.instruments import PEAK_PPM, WIDTH, peak_ppm, signal

TABLE = "Time (s),Pyruvate,Lactat é\n0,1200.5,0\n2.5,800.25,40.5\n5,500,61.125\n"
SEMICOLONS = TABLE.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **metadata):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path, **metadata)

    return read


def lines(header, *columns):
    rows = zip(*columns, strict=True)
    return header + "".join(" ".join(f"{value:.8g}" for value in row) + "\n" for row in rows)


@pytest.mark.parametrize(
    "content",
    [
        *(TABLE.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        TABLE.replace("\n", "\r\n"),
        TABLE.replace("\n", "\r"),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", " , "),
        TABLE.replace("\n", ",,\n") + ",,,,\n",
        TABLE.replace("\n", "\n\n"),
        TABLE.replace("1200.5", '"1,200.5"'),
        SEMICOLONS,
        SEMICOLONS.replace(";", "\t"),
        SEMICOLONS.replace("1200", "1.200"),
        "sep=;\n" + SEMICOLONS,
        "Rat 3, shot 1\n\n" + TABLE + "\nExported by hand\n",
        "# A comment\n# " + TABLE,
        TABLE.replace("Time (s),Pyruvate,Lactat é", "TIME,Pyruvate,Lactat é\ns,,"),
        ",t_ms,Pyruvate,Lactat é,Remark\n0,0,1200.5,0,ok\n1,2500,800.25,40.5,\n2,5e3,500,61.125,ok",
        "time,0,2.5,5\nPyruvate,1200.5,800.25,500\nLactat é,0,40.5,61.125\n",
        "Pyruvate,Pyruvate SD,Lactat é,time\n1200.5,1,0,0\n800.25,1,40.5,2.5\n500,1,61.125,5",
    ],
)
def test_a_table_of_amplitudes_however_it_is_saved(read, content):
    dataset = read(content)
    assert (dataset.domain, dataset.labels) == ("amplitudes", ("Pyruvate", "Lactat é"))
    assert dataset.samples.tolist() == [[1200.5, 0], [800.25, 40.5], [500, 61.125]]
    assert dataset.times_s.tolist() == [0, 2.5, 5]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("800.25", "8OO", "line 3: '8OO' is not a number"),
        ("1200.5", "12OO", "line 2: '12OO' is not a number"),
        ("2.5", "#DIV/0!", "line 3: '#DIV/0!' is not a number"),
        ("800.25", "", "line 3: a value is missing"),
        ("800.25", '"1,234"', "may mean 1234 or 1.234"),
        (",61.125", "", "line 4: 2 values where 3"),
        ("800.25", "800,25", "line 3: 4 values where 3"),
        ("Lactat é", "Pyruvate", "same name"),
        ("Time (s)", "Dauer", "is 'Dauer' the axis"),
    ],
)
def test_a_slip_is_located_and_never_read_past(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(TABLE.replace(old, new))


def test_names_stay_as_written_and_other_columns_are_understood(read):
    dataset = read("b (s/mm²),<b>x</b>,=1+1,flip (deg)\n0,9,8,10\n1000,3,2,20\n")
    assert dataset.labels == ("<b>x</b>", "=1+1")
    assert (dataset.b_values_s_m2.tolist(), dataset.flip_deg.tolist()) == ([0, 1e9], [10, 20])


def test_one_curve_and_no_header(read):
    assert read("tau_ms;water\n10;-5\n100;1\n900;5\n").times_s.tolist() == [0.01, 0.1, 0.9]
    assert read("0 9 0\n3 5 2\n6 2 1\n").labels == ("species1", "species2")


FID, TIMES = signal()[0], np.arange(256) / WIDTH


@pytest.mark.parametrize(
    ("content", "width"),
    [
        (lines("", FID.real, FID.imag), None),
        (lines("", FID.real, FID.imag).replace(".", ","), None),
        (lines("", FID), None),
        (lines("", FID).replace("j", "i"), None),
        (lines("imag real\n", FID.imag, FID.real), None),
        (lines("", range(1, 257), FID.real, FID.imag), None),
        (lines("", TIMES, FID.real, FID.imag), WIDTH),
        (lines("", TIMES[:200] * 1e3, FID.real[:200], FID.imag[:200]), None),
        (lines("t[µs] Re Im\n", TIMES * 1e6, FID.real, FID.imag), WIDTH),
        (lines("# Sweep width: 2 kHz\n# 256 points\n", FID.real, FID.imag), WIDTH),
        (
            "t\tReal 1\tImag 1\n"
            + lines("", TIMES[:30], FID.real[:30], FID.imag[:30]).replace(" ", "\t"),
            WIDTH,
        ),
    ],
    ids=range(11),
)
def test_layouts_of_a_fid(read, content, width):
    dataset = read(content)
    assert dataset.domain == "fid"
    assert dataset.points == sum(
        not line[0].isalpha() and line[0] != "#" for line in content.splitlines()
    )
    np.testing.assert_allclose(dataset.samples[0], FID[: dataset.points], atol=0.1)
    assert dataset.sweep_width_hz == (width and pytest.approx(width))


PPM = 5 + np.fft.fftshift(np.fft.fftfreq(256, 100 / WIDTH))[::-1]
SPECTRUM = np.fft.fftshift(np.fft.fft(FID))[::-1]


@pytest.mark.parametrize(
    ("content", "frames", "times"),
    [
        (lines("", PPM, SPECTRUM.real), 1, None),
        (lines("", PPM.round(3), SPECTRUM.real, SPECTRUM.imag), 1, None),
        (lines("", PPM, SPECTRUM.real, 2 * SPECTRUM.real), 2, None),
        (lines("Hz Intensity\n", 100 * PPM, SPECTRUM.real), 1, None),
        (lines("ppm 0min 2min\n", PPM, SPECTRUM.real, SPECTRUM.real), 2, [0, 120]),
        (lines(f"# LEFT = {PPM[0]} ppm. RIGHT = {PPM[-1]} ppm.\n#\n", SPECTRUM.real), 1, None),
        (lines("title\n", range(1, 257), SPECTRUM.real, 100 * PPM, PPM), 1, None),
        (
            lines("time " + lines("", *PPM[:, None]), [0, 4], *np.outer(SPECTRUM.real, [1, 2])),
            2,
            [0, 4],
        ),
    ],
    ids=range(8),
)
def test_layouts_of_spectra(read, content, frames, times):
    dataset = read(content, frequency_mhz=100)
    assert (dataset.domain, dataset.frames) == ("spectrum", frames)
    assert dataset.sweep_width_hz == pytest.approx(WIDTH, rel=1e-4)
    assert peak_ppm(dataset) == pytest.approx(PEAK_PPM, abs=0.04)
    assert dataset.times_s == (times and pytest.approx(times))


def test_layouts_that_could_be_misread_are_refused(read):
    with pytest.raises(InputError, match="one column"):
        read(lines("", FID.real))
    with pytest.raises(InputError, match="1 real and 0 imaginary"):
        read(lines("t real\n", TIMES, FID.real))
    with pytest.raises(InputError, match="stacks its frames"):
        read(lines("frame real imag\n", np.arange(256) // 128, FID.real, FID.imag))
    with pytest.raises(InputError, match="not evenly spaced"):
        read(lines("ppm y\n", np.delete(PPM, range(50, 60)), np.delete(SPECTRUM.real, range(10))))


def test_a_table_with_text_columns_and_lists_of_numbers():
    table = split_table('Species;PPM;J (Hz)\n"a; b";0,9;6,6 7,0 1\nc;1,5\n', "species.csv")
    assert table.rows == [["a; b", "0,9", "6,6 7,0 1"], ["c", "1,5", ""]]
    assert (table.column("j_hz"), table.column("intensity")) == (2, None)
    assert table.number("6,6", 2) == 6.6


@given(
    st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 3), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("  ", "."), (" ", ",")]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_any_numbers_survive_any_dialect(rows, dialect, encoding):
    delimiter, mark = dialect
    text = "\r\n".join(delimiter.join(f"{v:.16e}".replace(".", mark) for v in row) for row in rows)
    np.testing.assert_array_equal(split_table(decode(text.encode(encoding))).numbers(), rows)
