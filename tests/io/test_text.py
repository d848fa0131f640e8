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
        ",0,2.5,5\nPyruvate,1200.5,800.25,500\nLactat é,0,40.5,61.125\n",
        "Species;0;2,5;5\nPyruvate;1200,5;800,25;500\nLactat é;0;40,5;61,125\n",
        TABLE.replace("Time (s)", "Durée de réaction [s]"),
        TABLE.replace("Time (s)", "reaction_time"),
        TABLE.replace("\n0,", "\n0 s,").replace("2.5,", "2500ms,").replace("\n5,", "\n5 s,"),
        TABLE.replace("500", "５００"),
        TABLE.replace("Pyruvate", "Pyruvate (a.u.)"),
        "t,name,area,sd\n0,Pyruvate,1200.5,1\n0,Lactat é,0,1\n2.5,Pyruvate,800.25,1\n"
        "2.5,Lactat é,40.5,1\n5,Pyruvate,500,1\n5,Lactat é,61.125,1\n",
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
        ("2.5", "soon", "line 3: 'soon' is not a number"),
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


@pytest.mark.parametrize(
    "names", ["A,B", "B,F", "FA,TE", "S,P", "171 ppm,Lac (183.2 ppm)", "I(4.2,4.1),I(2,1)"]
)
def test_species_may_be_called_like_an_axis(read, names):
    dataset = read(f"t,{names}\n0,9,0\n3,5,2\n6,2,3\n")
    assert (",".join(dataset.labels), dataset.b_values_s_m2) == (names, None)


@pytest.mark.parametrize(
    ("heading", "stamps"),
    [
        ("time", ["23:59:00", "23:59:30", "00:01:00"]),
        ("time", ["11:59:00 AM", "11:59:30 AM", "12:01:00 PM"]),
        ("when", ["2024-02-29T23:59:00", "2024-02-29T23:59:30.0", "2024-03-01T00:01:00"]),
        ("when", ["31.01.2024 23:59:00", "31.01.2024 23:59:30", "01.02.2024 00:01"]),
        ("date,time", ["1/2/24,9:00:00", "1/2/24,9:00:30", "1/2/24,9:02:00"]),
    ],
)
def test_clock_times_count_from_the_first(read, heading, stamps):
    dataset = read(f"{heading},a,b\n" + "".join(f"{stamp},2,1\n" for stamp in stamps))
    assert (dataset.times_s.tolist(), dataset.labels) == ([0, 30, 120], ("a", "b"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,a\n1:00,2\n1:30,1\n", "hours and minutes, or"),
        ("time,a\n1/2/24 9:00:00,2\n2/2/24 9:00:00,1\n", "order of day and month"),
        ("time,a\n9:00:00,2\nlater,1\n", "line 3: 'later'"),
        ("time,a\n2024-03-31 01:00:00 CET,2\n2024-03-31 03:00:00 CEST,1\n", "differ in their zone"),
    ],
)
def test_doubtful_times_are_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_one_experiment_in_long_form_is_read_and_two_are_refused(read):
    header = "file,frame,time_s,b_value_s_m2,species,measured,stderr,curve\n"
    rows = "".join(f"x,{n + 1},{n},,a,{9 - n},1,0\nx,{n + 1},{n},,c,{n},1,0\n" for n in range(3))
    assert read(header + rows).samples.tolist() == [[9, 0], [8, 1], [7, 2]]
    with pytest.raises(InputError, match=r"not pooled\. Choose one of file=x, file=y"):
        read(header + rows + rows.replace("x", "y"))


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
        (lines("t Im(FID) Re(FID)\n", TIMES, FID.imag, FID.real), WIDTH),
        (lines("t Mx My\n", TIMES, FID.real, FID.imag), WIDTH),
        (lines("t[µs] Re Im\n", TIMES * 1e6, FID.real, FID.imag), WIDTH),
        (lines("# Sweep width: 2 kHz\n# 256 points\n", FID.real, FID.imag), WIDTH),
        (
            "t\tReal 1\tImag 1\n"
            + lines("", TIMES[:30], FID.real[:30], FID.imag[:30]).replace(" ", "\t"),
            WIDTH,
        ),
    ],
    ids=range(13),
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


def test_topspin_text_of_a_complex_spectrum_and_of_a_series(read):
    ends = f"LEFT = {PPM[0]} ppm. F2RIGHT = {PPM[-1]} ppm.\n"
    single = read(
        lines("# " + ends.replace("F2", ""), SPECTRUM).replace("j", "i"), frequency_mhz=100
    )
    heading = f"# F1LEFT = 9 ppm. F1RIGHT = 0 ppm.\n# F2{ends}# NROWS = 2\n# NCOLS = 256\n"
    rows = "".join(lines(f"# row = {row}\n", SPECTRUM.real) for row in range(2))
    for dataset, frames in ((single, 1), (read(heading + rows, frequency_mhz=100), 2)):
        assert (dataset.frames, peak_ppm(dataset)) == (frames, pytest.approx(PEAK_PPM, abs=0.04))


def test_the_top_line_of_a_bare_fid_is_neither_lost_nor_taken_for_a_point(read):
    body = lines("", FID.real, FID.imag).replace(" ", ",")
    indexed = lines("", range(256), FID.real, FID.imag).replace(" ", ",")
    for content in ("0,1\n" + body, ",0,1\n" + indexed):
        np.testing.assert_allclose(read(content).samples[0], FID, atol=0.1)
    with pytest.raises(InputError, match="line 1: 'n/a' is neither"):
        read("n/a,1.5\n" + body)


def test_a_point_between_semicolons_may_group_thousands(read):
    with pytest.raises(InputError, match=r"line 3: '1.100' may mean 1100"):
        read("t;a\n0;900\n1;1.100\n")


def test_frames_one_under_another(read):
    fids = signal(3).ravel()
    frames, times = np.repeat([0, 4, 9], 256), np.tile(TIMES, 3)
    both = read(lines("delay_s t real imag\n", frames, times, fids.real, fids.imag))
    assert (both.times_s.tolist(), both.sweep_width_hz) == ([0, 4, 9], pytest.approx(WIDTH))
    for dataset in (both, read(lines("t real imag\n", times, fids.real, fids.imag))):
        np.testing.assert_allclose(dataset.samples, signal(3), atol=0.1)


def test_layouts_that_could_be_misread_are_refused(read):
    with pytest.raises(InputError, match="one column"):
        read(lines("", FID.real))
    with pytest.raises(InputError, match="1 real and 0 imaginary"):
        read(lines("t real\n", TIMES, FID.real))
    with pytest.raises(InputError, match="unequal length"):
        read(lines("frame real imag\n", np.arange(256) // 100, FID.real, FID.imag))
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
