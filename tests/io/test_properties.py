"""What must hold for any signal, any cut of a file and any name in an archive."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nmrdash import Dataset, InputError
from nmrdash.io import load, save
from nmrdash.io.archive import safe_destination
from nmrdash.io.numerals import decimal_marks, parse
from tests.io import fuzz
from tests.io import instruments as make

few = settings(max_examples=8)


@contextlib.contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@pytest.mark.parametrize("kind", ["bruker", "varian", "spinsolve", "jcamp-dx", "matlab", "text"])
@few
@given(st.floats(-0.45, 0.45), st.floats(-3, 3), st.integers(1, 4), st.integers(40, 150))
def test_a_line_is_found_where_it_was_put(kind, place, phase, frames, points):
    fid = 1e6 * np.exp((2j * np.pi * place - 4 / points) * np.arange(points) + 1j * phase)
    with scratch() as folder:
        dataset = load(make.WRITERS[kind](folder, np.tile(fid, (frames, 1))))
    width_ppm = make.WIDTH / make.FREQUENCY
    assert dataset.samples.shape == (frames, points)
    assert make.peak_ppm(dataset) == pytest.approx(
        make.CENTRE + place * width_ppm, abs=0.6 * width_ppm / points
    )


@few
@given(
    st.sampled_from([".npz", ".nii.gz"]),
    st.integers(1, 20),
    st.integers(1, 20),
    st.floats(1, 1e6),
    st.floats(-500, 500),
)
def test_any_shape_and_scale_survive_saving(suffix, frames, points, width, centre):
    samples = np.random.default_rng(0).normal(size=(frames, 2 * points)).view(complex)
    with scratch() as folder:
        save(Dataset(samples, width, 100, centre, "1H"), folder / f"a{suffix}")
        dataset = load(folder / f"a{suffix}")
    np.testing.assert_array_equal(dataset.samples, samples)
    assert (dataset.sweep_width_hz, dataset.centre_ppm) == pytest.approx((width, centre))


CELLS = ["", "n.d.", "nan", "1+2i", "9:00:00", "5 ms", '"', "#", "1,5", "-3e2", "a", "ppm", "1;2"]


def test_any_text_gives_data_or_a_message(tmp_path):
    """A few cells of a table are replaced. What is read must be what the other cells say."""
    generator, read = np.random.default_rng(0), 0
    for _ in range(300):
        values = generator.uniform(1, 900, (12, 2)).round(2)
        rows = [[str(3 * row), *map(str, pair)] for row, pair in enumerate(values)]
        for row, column in generator.integers((12, 3), size=(generator.integers(1, 3), 2)):
            rows[row][column], values[row, column - 1] = generator.choice(CELLS), np.nan
        (tmp_path / "a.csv").write_text("time_s,a,c\n" + "\n".join(map(",".join, rows)))
        try:
            dataset = load(tmp_path / "a.csv")
        except InputError as error:
            assert "a.csv" in str(error) and "damaged" not in str(error)
            continue
        read += 1
        assert dataset.labels == ("a", "c") and dataset.frames >= 10
        for time, found in zip(dataset.times_s, dataset.samples, strict=True):
            if time >= 0:
                known = ~np.isnan(values[int(time) // 3])
                assert found[known].tolist() == values[int(time) // 3][known].tolist()
    assert read > 50


@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers_keep_their_value(value, marks):
    cell = f"{value:,.2f}".translate(str.maketrans(",.", marks))
    assert parse(cell, decimal_marks([cell])) == round(value, 2)


@given(st.lists(st.sampled_from(["..", ".", "/", "\\", "a", "C:", " ", "~"]), max_size=7))
def test_no_name_in_an_archive_leads_out(parts):
    folder = Path(tempfile.gettempdir(), "inside").resolve()
    with contextlib.suppress(InputError):
        assert folder in safe_destination(folder, "".join(parts)).resolve().parents


NTUPLES = (
    "##TITLE=a\n##DATA TYPE=NMR FID\n##SYMBOL=X,R,I,N\n##VAR_DIM=3,3,3,2\n##FIRST=0,0,0,1\n"
    "##LAST=1,0,0,2\n##FACTOR=1,1,1,1\n##PAGE=N=1\n##DATA TABLE=(X++(R..R))\n0AJ1T\n"
    "##PAGE=N=2\n##DATA TABLE=(X++(I..I))\n0 4 5 6\n##END=\n"
)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("VAR_DIM=3", "VAR_DIM=", "no valid VAR_DIM"),
        ("FIRST=0", "FIRST=x", "no valid FIRST"),
        ("FACTOR=1,1", "FACTOR=1,0 ..0", "no valid FACTOR"),
        ("0AJ1T", "0J1T", "checks of its compressed data"),
        ("0AJ1T", "0AJ9..T", "checks of its compressed data"),
        ("0AJ1T", "0AJ1T.5", "checks of its compressed data"),
        ("4 5 6", "4 5", "unequal length"),
        ("(R..R)", "(I..I)", "no pages of real values"),
    ],
)
def test_what_the_fuzzer_found_in_jcamp_is_refused_with_its_cause(tmp_path, old, new, cause):
    (tmp_path / "a.dx").write_text(NTUPLES)
    assert load(tmp_path / "a.dx").samples.tolist() == [[1 + 4j, 12 + 5j, 23 + 6j]]
    (tmp_path / "a.dx").write_text(NTUPLES.replace(old, new))
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "a.dx")


def test_a_prospa_spectrum_of_one_point_is_refused_with_its_cause(tmp_path):
    folder = make.spinsolve(tmp_path / "a", make.signal(1, 1))
    with pytest.raises(InputError, match="one point"):
        load(folder)


@pytest.mark.parametrize("kind", ["jcamp", "table", "spinsolve"])
def test_mutations_of_the_fuzzers_seeds_raise_only_messages(tmp_path, kind):
    generator, seeds = np.random.default_rng(0), list(fuzz.seeds(kind, tmp_path))
    (tmp_path / "work").mkdir()
    outcomes = []
    for index in generator.integers(len(seeds), size=150):
        content = np.frombuffer(seeds[index], np.uint8).copy()
        content[generator.integers(len(content), size=2)] = generator.choice(content, 2)
        outcomes.append(fuzz.feed(kind, content.tobytes(), tmp_path / "work"))
    assert 0 < sum(outcomes) < len(outcomes)
