import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from nmrdash import InputError
from nmrdash.models.jresolved import PRESETS, JResolvedExperiment, parse_spins, preset
from nmrdash.models.jresolved.spins import spins_text


def by_propagators(offsets, couplings, shape, sweeps):
    """The echo with whole operator matrices, and nothing in common with the simulator."""
    count = len(offsets)
    halves = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2

    def on(spin, half):
        return functools.reduce(np.kron, [half if k == spin else np.eye(2) for k in range(count)])

    spins = np.array([[on(spin, half) for half in halves] for spin in range(count)])
    hamiltonian = np.tensordot(offsets, spins[:, 2], 1)
    for (first, second), hz in couplings.items():
        hamiltonian = hamiltonian + hz * (spins[first] @ spins[second]).sum(axis=0)
    x, y, _ = spins.sum(axis=0)
    dwell = expm(-2j * np.pi * hamiltonian / sweeps[1])
    signal = np.empty(shape, complex)
    for row in range(shape[0]):
        half = expm(-1j * np.pi * hamiltonian * row / sweeps[0])
        echo = half @ expm(-1j * np.pi * x) @ half
        state = echo @ x @ echo.conj().T
        for point in range(shape[1]):
            signal[row, point] = np.trace(state @ (x + 1j * y)) / 2 ** (count - 2)
            state = dwell @ state @ dwell.conj().T
    return signal


def test_strong_coupling_matches_the_density_matrix():
    experiment = JResolvedExperiment(
        parse_spins("A 0.02 B:-15 C:4; B -0.03 C:8; C 0.2"),
        shape=(7, 40), decays=(0, 0), scale=1, strong_coupling=True,
    )  # fmt: skip
    couplings = {(0, 1): -15, (0, 2): 4, (1, 2): 8}
    expected = by_propagators([10, -15, 100], couplings, (7, 40), (40, 1000))
    assert experiment.simulate(0).samples == pytest.approx(expected, abs=1e-4)


def test_weak_coupling_is_the_limit_of_strong_coupling():
    spins = parse_spins("A -40 x2 B:7 X:3; B 40")
    weak = JResolvedExperiment(spins, shape=(8, 64), sweep_widths_hz=(40, 1e5))
    exact = weak.replace(strong_coupling=True).simulate(0).samples
    assert exact == pytest.approx(weak.simulate(0).samples, abs=0.03)


def test_presets_say_where_they_are_first_order():
    assert "first order" in preset("four-multiplets-3").simulate().notes[0]
    small = preset("strychnine").replace(shape=(8, 64))
    assert "first order" in small.simulate().notes[0]
    (note,) = small.replace(strong_coupling=True).simulate().notes
    assert "Spins E, F, G" in note
    assert not preset("abx").simulate().notes


def test_the_sweep_follows_spins_that_leave_it():
    experiment = preset("ab").replace(spins=parse_spins("A 1.0 B:7; B 8.0"))
    with pytest.raises(InputError, match="outside the spectrum"):
        experiment.simulate()
    data = experiment.around_spins().simulate(0)
    tallest = data.to_ppm(data.offsets_hz[np.argsort(-np.abs(data.spectra()[0]))[:8]])
    assert set(tallest.round(1)) == {1.0, 8.0}


@pytest.mark.parametrize("name", PRESETS)
def test_spins_survive_their_text(name):
    assert parse_spins(spins_text(preset(name).spins)) == preset(name).spins


def test_spins_as_people_type_them():
    assert parse_spins("A 1,2 X3 B = −7,5\r\n") == parse_spins("A 1.2 x3 B:-7.5")


@given(st.text("AB x:;,.=-019e\n", max_size=16))
def test_any_text_gives_spins_or_a_message(text):
    try:
        spins = parse_spins(text)
    except InputError as error:
        assert str(error).rstrip("0").endswith(".")
    else:
        assert np.isfinite(JResolvedExperiment(spins).lines().values).all()
