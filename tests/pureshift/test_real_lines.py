"""Pure shift where the data break the model: shims, windows, baselines, strays and satellites."""

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import nmrdash
from nmrdash import Dataset, InputError, pure_shift
from nmrdash.cli import main
from nmrdash.estimation.pureshift.coupling_tree import best_tree
from nmrdash.estimation.pureshift.filters import exact_band
from nmrdash.models.jresolved import JResolvedExperiment, Lines, parse_spins
from nmrdash.models.mixture import Group
from nmrdash.results.pureshift import figures
from nmrdash.signal.envelope import Envelope
from tests.pureshift.test_estimate import REGION, SMALL, shifts, with_lines

THREE = JResolvedExperiment(
    parse_spins("A 1.7 x3 X:7.1; B 2.0 x3; C 2.4 X:11.6 Y:5.9"),
    centre_ppm=2.05,
    shape=(32, 512),
    sweep_widths_hz=(40.0, 700.0),
)
T1, T2 = np.arange(32)[:, None] / 40, np.arange(512) / 700
Z = np.linspace(-1, 1, 201)[:, None]
FIELDS_HZ = {"z2": 3 * Z**2, "z4": 8 * Z**4, "two humps": 3.0 * (Z > 0.3)}


def noisy(samples, sd=0.01):
    noise = np.random.default_rng(0).normal(0, sd, (32, 1024)).view(complex)
    return THREE.simulate().replace(samples=samples + noise)


def shimmed(name):
    envelope = np.exp(2j * np.pi * FIELDS_HZ[name] * T2).mean(axis=0)
    return noisy(THREE.simulate(0).samples * envelope)


def assert_three(result):
    assert shifts(result) == pytest.approx([1.7, 2.0, 2.4], abs=0.003)
    couplings = [hz for found in result.multiplets for hz in found.couplings_hz]
    assert couplings == pytest.approx([7.1, 11.6, 5.9], abs=0.05)
    protons = [found.protons for found in result.in_protons(7).multiplets]
    assert protons == pytest.approx([3, 3, 1], rel=0.02)


@pytest.mark.parametrize("field", FIELDS_HZ)
def test_a_bad_shim_makes_no_multiplets(field):
    result = pure_shift(shimmed(field))
    assert_three(result)
    first = result.first_spectrum()
    assert result.multiplet_spectrum(*result.multiplets) == pytest.approx(
        first, abs=0.04 * first.max()
    )


def test_two_doublets_that_share_a_coupling_are_no_shim():
    spins = parse_spins("A 1.7 x3 X:7; D 1.708 x3 X:7; B 2.0 x3; C 2.4 X:11.6 Y:5.9")
    result = pure_shift(THREE.replace(spins=spins).simulate(0.01))
    assert shifts(result) == pytest.approx([1.7, 1.708, 2.0, 2.4], abs=1e-4)


def test_shapes_with_an_envelope_are_the_fft_of_their_lines():
    envelope = Envelope.even(0.6, 6)._replace(coefficients=np.linspace(0.1j, -0.5, 8))
    band = exact_band(np.zeros((4, 512)), (40, 700), (240, 280), 10, np.zeros(512))
    band = type(band)(**(vars(band) | {"envelope": envelope}))
    fid = envelope(T2) * np.exp((2j * np.pi * 3 - 5) * T2)
    expected = np.fft.fftshift(np.fft.fft([fid, T2 * fid], norm="ortho"), axes=1)[:, 230:290]
    found = band.shapes(np.array([3.0]), np.array([5.0]), 2)[:, 0]
    assert found == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())


def test_windows_and_zero_filling_are_undone():
    raw = noisy(THREE.simulate(0).samples, 0.05)
    windowed = raw.samples * np.exp(-3 * T1 - (2 * T2) ** 2)
    result = pure_shift(raw.replace(samples=np.pad(windowed, ((0, 32), (0, 512))), times_s=None))
    assert_three(result)
    assert result.noise_sd == pytest.approx(0.05, rel=0.15)
    assert "along t2 and t1" in " ".join(result.notes)


def test_a_sine_bell_is_named():
    raw = noisy(THREE.simulate(0).samples, 0.5)
    result = pure_shift(
        raw.replace(samples=raw.samples * np.sin(np.pi * T2 / T2[-1])), [(2.3, 2.5)]
    )
    assert (result.reliability, result.warning_codes[0]) == ("unreliable", "apodised")


def test_where_a_region_ends_in_empty_spectrum_changes_nothing():
    data = shimmed("z2")
    first, *others = (
        pure_shift(data, [ends]).multiplets for ends in [(2.35, 2.45), (2.2, 2.6), (2.38, 2.7)]
    )
    assert len(first) == 1
    assert others == [first, first]


def test_noise_scale_and_phase_change_nothing():
    data = shimmed("z4")
    noise = np.random.default_rng(1).normal(0, 1e-4, (32, 1024)).view(complex)
    changed = ((data.samples + noise) * 1e6 * np.exp(2j)).astype(np.complex64)
    first, other = pure_shift(data), pure_shift(data.replace(samples=changed))
    assert other.reliability == first.reliability
    for one, two in zip(first.multiplets, other.multiplets, strict=True):
        assert two.couplings_hz == pytest.approx(one.couplings_hz, abs=1e-3)
        assert two.shift_hz == pytest.approx(one.shift_hz, abs=0.01)


@pytest.mark.parametrize("amplitude", [-300, -300j, 300])
def test_a_broad_hump_has_no_vote_on_the_sign(amplitude):
    hump = Lines.of([amplitude, amplitude / 2], [0, 2], [-60, -35], 20, [120, 90])
    result = pure_shift(with_lines(SMALL.simulate(0.02), hump), REGION)
    assert shifts(result) == pytest.approx([2.0, 2.012], abs=2e-4)


def test_a_stray_pair_leaves_the_pattern():
    strays = Lines.of(0.1, [-1.5, 1.5], [-51.5, -48.5], 3, 5)
    found = pure_shift(with_lines(SMALL.simulate(0.003), strays), REGION).multiplets[0]
    assert (found.pattern, len(found.lines)) == ("dd", 6)
    assert found.couplings_hz == pytest.approx([11, 4], abs=3 * max(found.coupling_stderr_hz))
    assert max(found.coupling_stderr_hz) < 0.15


@settings(max_examples=20)
@given(
    st.sets(st.sampled_from([2.3, 4.1, 7.2, 9.9, 13.6]), min_size=1, max_size=3), st.floats(0, 15)
)
def test_the_best_tree_is_the_true_one_despite_a_stray(couplings, stray_hz):
    f1_hz, shares = Group("a", 1, 1, tuple(couplings)).multiplet()
    lines = Lines.of(np.r_[shares, 0.01, 0.01], np.r_[f1_hz, stray_hz, -stray_hz], 0, 3, 5)
    covariance = 1e-6 * np.eye(6 * len(lines)).reshape(6, len(lines), 6, len(lines))
    pattern, found, _ = best_tree(lines, covariance, 1.0)
    assert (pattern, found) == (
        "d" * len(couplings),
        pytest.approx(sorted(couplings)[::-1], abs=0.1),
    )


def test_satellites_and_the_solvent_are_labelled():
    experiment = JResolvedExperiment(
        parse_spins("A 1.0 x3 X:7; S 2.5; W 3.3 x2; B 4.1 X:10"),
        centre_ppm=2.6, shape=(24, 1024), sweep_widths_hz=(40.0, 2000.0),
    )  # fmt: skip
    data = experiment.simulate(0.005)
    f2_hz = data.to_hz(1.0) - 1 + np.add.outer([-63, 63], [-3.5, 3.5]).ravel()
    result = pure_shift(with_lines(data, Lines.of(0.0055 * 12, [-3.5, 3.5] * 2, f2_hz, 3, 5)))
    labels = [found.label for found in result.multiplets]
    assert labels == ["13C satellite", None, "13C satellite", "DMSO", "water", None]
    for scaled in (result.in_protons(4), result.in_protons(3, at_ppm=1.0)):
        assert scaled.multiplets[-1].protons == pytest.approx(1, rel=0.01)
    with pytest.raises(InputError, match="no multiplet at 6 ppm"):
        result.in_protons(1, at_ppm=6)


def test_psyche_is_laid_over_the_result(tmp_path):
    times = np.arange(20)[:, None] / 40 + (np.arange(64) - 2) / 800
    rows = sum(np.exp((2j * np.pi * hz - 8) * times + 1j) for hz in (-50, -44))
    rows = rows + np.random.default_rng(0).normal(0, 0.01, (20, 128)).view(complex)
    psyche = Dataset(rows, 800, 500, 2.1, indirect_sweep_width_hz=40)
    result = pure_shift(SMALL.simulate()).overlaid(psyche, 2)
    assert np.corrcoef(result.psyche_spectrum(), result.spectrum(broadening_hz=1))[0, 1] > 0.97
    assert "PSYCHE" in [layer.label for layer in figures(result)["spectra"].layers]

    paths = [str(tmp_path / name) for name in ("jres.npz", "psyche.npz", "spectra.csv")]
    nmrdash.save(SMALL.simulate(), paths[0])
    nmrdash.save(psyche, paths[1])
    options = ["--overlay", paths[1], "--psyche", "2", "--spectrum", paths[2], "--protons", "1@2"]
    assert "Protons" in CliRunner().invoke(main, ["pureshift", paths[0], *options]).output
    assert (tmp_path / "spectra.csv").read_text().splitlines()[0].endswith(",psyche")


@pytest.mark.parametrize("name", ["shim-z2", "shim-z4", "apodised"])
def test_seven_simulated_multiplets(cases, name):
    path = next((cases / "mixtures" / f"jres-{name}-simulated").glob("*.npz"))
    result = pure_shift(nmrdash.load(path))
    assert shifts(result) == pytest.approx([0.92, 1.21, 1.68, 2.31, 2.95, 3.62, 4.15], abs=0.003)
    expected = [7.1, 12.9, 11.2, 4.6, 13.4, 8.3, 3.1, 9.4, 7.8, 5.2, 10.2, 1.9, 11.6, 5.9]
    found = [hz for each in result.multiplets for hz in each.couplings_hz]
    assert (found, result.reliability) == (pytest.approx(expected, abs=0.1), "ok")


def test_the_multiplets_of_coffee_sum_to_its_spectrum(measured):
    result = pure_shift(nmrdash.load(measured / "jres-coffee-a" / "23"), [(7.28, 7.45)])
    inside = (result.ppm > 7.28) & (result.ppm < 7.45)
    first = result.first_spectrum()[inside]
    first -= np.quantile(first, 0.2)
    total = result.multiplet_spectrum(*result.multiplets)[inside]
    assert total == pytest.approx(first, abs=0.3 * first.max())
