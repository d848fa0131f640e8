import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmrdash import Analysis, Dataset, InputError, Peak
from nmrdash.errors import MissingMetadataError
from nmrdash.models.parameters import Parameter, ParameterSet

FIDS = np.ones((3, 32), dtype=complex)


@given(st.integers(-15, 15), st.floats(-200, 200))
def test_a_positive_frequency_lies_at_higher_ppm(cycles, centre):
    fid = np.exp(2j * np.pi * cycles * np.arange(32) / 32)
    data = Dataset(fid, sweep_width_hz=3200.0, frequency_mhz=50.0, centre_ppm=centre)
    peak = data.offsets_hz[np.abs(data.spectra()).argmax()]
    assert data.to_ppm(peak) == pytest.approx(centre + cycles * 100 / 50, abs=1e-9)
    assert data.to_hz(data.to_ppm(peak)) == pytest.approx(peak, abs=1e-6)


@given(st.integers(16, 40))
def test_mirroring_a_spectrum_is_conjugating_its_fid(points):
    data = Dataset(np.random.default_rng(0).standard_normal(2 * points).view(complex))
    spectrum = Dataset(data.spectra(), domain="spectrum").with_metadata(mirror=True)
    np.testing.assert_allclose(spectrum.samples, data.with_metadata(mirror=True).spectra())


def test_samples_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        Dataset(FIDS).samples[0, 0] = 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"samples": np.zeros((0, 8), complex)}, "no samples"),
        ({"samples": FIDS.real}, "FID is real"),
        ({"samples": FIDS * [[1], [np.nan], [1]]}, "frame 2 at point 1"),
        ({"samples": FIDS[None]}, "shape"),
        ({"samples": FIDS.T, "times_s": [0, 1, 2]}, "transposed"),
        ({"samples": FIDS, "sweep_width_hz": 0}, "positive"),
        ({"samples": FIDS, "flip_deg": 200}, "between 0 and 180"),
    ],
)
def test_bad_data_are_refused_with_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Dataset(**arguments)


def test_missing_metadata_names_its_remedy():
    with pytest.raises(MissingMetadataError, match="tr_s=") as caught:
        Dataset(FIDS).require("times_s")
    supplied = Dataset(FIDS).with_metadata(**{caught.value.field: 2.0})
    assert supplied.times_s.tolist() == [0, 2, 4]


@given(st.floats(-9, 9), st.floats(-9, 9), st.floats(-9, 9))
def test_ties_follow_through_a_chain(value, factor, offset):
    parameters = ParameterSet(Parameter(name, 1.0) for name in "abc")
    tied = parameters.constrained({}, {}, {"b": f"{factor!r}*a", "c": f"b{offset:+.17g}"})
    expected = [value, factor * value, factor * value + offset]
    assert tied.expand(np.array([value])) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("tie", "cause"), [({"a": "b", "b": "a"}, "circle"), ({"a": "__import__('os')"}, "Cannot tie")]
)
def test_bad_ties_are_refused(tie, cause):
    parameters = ParameterSet(Parameter(name, 1.0) for name in "ab")
    with pytest.raises(InputError, match=cause):
        parameters.constrained({}, {}, tie).as_dict()


def test_settings_survive_their_plain_form():
    analysis = Analysis(
        "decay",
        peaks=[Peak("a", 1.5, j_hz=(7,)), Peak("b", hz=30)],
        bounds={"tau_a": (0.1, None)},
        regions_ppm=[(2, 1)],
    )
    assert Analysis.from_dict(analysis.to_dict()) == analysis


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"line_shape": "square"}, "no line shape"),
        ({"fix": {"tau_a": "nan"}}, "finite"),
        ({"bounds": {"tau_a": (2, 1)}}, "lower first"),
        ({"rank": 0}, "whole number"),
        ({"colour": "red"}, "not the settings"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        Analysis.from_dict({"model": "decay"} | settings)


def test_a_data_set_keeps_its_own_copy_of_the_callers_arrays():
    samples, times = np.ones((3, 8), complex), np.arange(3.0)
    data = Dataset(samples, times_s=times)
    samples[0], times[0] = 5, 5
    assert (data.samples[0, 0], data.times_s[0]) == (1, 0)
