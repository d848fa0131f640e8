"""Reading basis sets, events and design matrices."""

import shutil

import numpy as np
import pytest

import nmrdash
from nmrdash import InputError
from tests.basis.series import BASIS, write_fsl, write_lcmodel


def tallest_ppm(basis, name):
    spectrum = np.abs(np.fft.fft(basis.selected([name]).fids[0, 0], 8 * basis.points))
    hz = np.fft.fftfreq(len(spectrum), 1 / basis.sweep_width_hz)[spectrum.argmax()]
    return basis.centre_ppm + hz / basis.frequency_mhz


def test_both_formats_and_a_zip_give_what_was_written(tmp_path):
    paths = [write_lcmodel(tmp_path / "a.BASIS"), write_fsl(tmp_path / "json")]
    for path in [*paths, shutil.make_archive(tmp_path / "b", "zip", tmp_path, "json")]:
        read = nmrdash.read_basis(path).selected(BASIS.species)
        np.testing.assert_allclose(read.fids, BASIS.fids, atol=1e-4)
        assert tallest_ppm(read, "NAA") == pytest.approx(2.008, abs=0.005) and not read.notes


def test_echo_times_come_from_headers_or_from_names(tmp_path):
    basis = nmrdash.spin_echo_basis(echo_times_s=[0.03, 0.144])
    (tmp_path / "lc").mkdir()
    for echo, ms in enumerate((30, 144)):
        write_lcmodel(tmp_path / "lc" / f"{'za'[echo]}.basis", basis, echo, ms)
        write_fsl(tmp_path / "fsl" / f"TE{ms}", basis, echo)
    for folder in ("lc", "fsl"):
        read = nmrdash.read_basis(tmp_path / folder).selected(["Lac"])
        assert read.echo_times_s == (0.03, 0.144)
        assert read.fids[0, 0, 0].real > 0 > read.fids[1, 0, 0].real  # It inverts at 1/J.


def test_resampling_gives_the_same_lines_on_other_axes():
    def line(points, sweep, centre):
        return np.exp((2j * np.pi * (2.0 - centre) * 123 - 15) * np.arange(points) / sweep)

    basis = nmrdash.BasisSet(("a",), [line(2048, 2000, 4.65)], 2000, 123, 4.65)
    for axes in ((700, 1250, 4.7), (2048, 5000, 3.0)):
        found = basis.resampled(*axes[:2], 123, axes[2]).fids[0, 0]
        difference, expected = np.fft.fft([found - line(*axes), line(*axes)])
        near = np.abs(expected) > 0.05 * np.abs(expected).max()
        # The first point, which only lifts the spectrum, is not kept.
        assert (
            np.abs(difference[near] - difference[near].mean()).max()
            < 0.002 * np.abs(expected).max()
        )


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda text: text[: len(text) // 2], "cut short: Glu has"),
        (lambda text: text.replace("BADELT", "OTHER"), "no valid BADELT"),
        (lambda text: text.replace("'Gln'", "'Glu'"), "two species called Glu"),
        (lambda text: text[:-20] + "oops" + text[-16:], "Lac holds text"),
        (lambda text: "time,a\n1,2\n", "is not a basis set"),
    ],
)
def test_a_damaged_basis_is_named(tmp_path, damage, said):
    path = write_lcmodel(tmp_path / "mine.basis")
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=f"mine.basis.*{said}"):
        nmrdash.read_basis(path)


def test_a_damaged_member_of_a_folder_is_named(tmp_path):
    member = write_fsl(tmp_path / "mine") / "Glu.json"
    member.write_text(member.read_text()[:500])
    with pytest.raises(InputError, match=r"mine/Glu\.json is damaged"):
        nmrdash.read_basis(member.parent)


def test_the_measured_basis_is_the_same_in_both_formats_and_like_our_spin_echo(measured):
    folder = measured / "basis-slaser-3t"
    fsl = nmrdash.read_basis(folder / "fsl-json")
    lcmodel = nmrdash.read_basis(folder / "slaser_123_mhz.basis").selected(fsl.species)
    points = min(fsl.points, lcmodel.points)
    for one, other in zip(fsl.fids[0, :, 1:points], lcmodel.fids[0, :, 1:points], strict=True):
        assert np.vdot(one, other).real > 0.999 * np.linalg.norm(one) * np.linalg.norm(other)
    assert tallest_ppm(fsl, "NAA") == pytest.approx(2.01, abs=0.01)
    for name in ("Cr", "Glu", "Ins"):
        assert tallest_ppm(lcmodel, name) == pytest.approx(tallest_ppm(BASIS, name), abs=0.02)


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\n30\t20.5\n90\t20\n",
        "30 20.5 1\n90 20 1\n",
        "Duration;Onset\n20,5;30\n20;90\n",
    ],
)
def test_events_are_read_as_bids_fsl_and_spreadsheets_write_them(tmp_path, text):
    (tmp_path / "events.txt").write_text(text)
    assert nmrdash.read_events(tmp_path / "events.txt") == [[30, 20.5], [90, 20]]


def test_a_design_matrix_is_read_from_fsl(tmp_path):
    (tmp_path / "design.mat").write_text("/NumWaves 2\n/NumPoints 3\n/Matrix\n0 1\n1 1\n0.5 1\n")
    assert nmrdash.read_design(tmp_path / "design.mat") == {"x1": [0, 1, 0.5], "x2": [1, 1, 1]}
