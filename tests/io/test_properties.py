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


@settings(max_examples=60)
@given(
    st.lists(
        st.sampled_from(
            [
                "time",
                "real",
                "imag",
                "ppm",
                "a",
                "1",
                "2.5",
                "1,5",
                "-3e2",
                "",
                "nan",
                "1+2i",
                "9:00:00",
                "5 ms",
                '"',
                "#",
                *",;\t \n\n\n",
            ]
        ),
        max_size=30,
    ).map("".join)
)
def test_any_text_gives_data_or_a_message(text):
    with scratch() as folder, contextlib.suppress(InputError):
        (folder / "a.csv").write_text(text)
        assert np.isfinite(load(folder / "a.csv").samples).all()


@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers_keep_their_value(value, marks):
    cell = f"{value:,.2f}".translate(str.maketrans(",.", marks))
    assert parse(cell, decimal_marks([cell])) == round(value, 2)


@given(st.lists(st.sampled_from(["..", ".", "/", "\\", "a", "C:", " ", "~"]), max_size=7))
def test_no_name_in_an_archive_leads_out(parts):
    folder = Path(tempfile.gettempdir(), "inside").resolve()
    with contextlib.suppress(InputError):
        assert folder in safe_destination(folder, "".join(parts)).resolve().parents
