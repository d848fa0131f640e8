"""`nmrdash info`, and through it the readers on measured data."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from nmrdash.cli import main
from nmrdash.io import load
from tests.io.instruments import PEAK_PPM, npz, signal


def run(*arguments):
    return CliRunner().invoke(main, ["info", *map(str, arguments)])


def records(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_options_supply_what_the_file_lacks(tmp_path):
    np.save(path := tmp_path / "a.npy", signal(2))
    (bare,) = records(path)
    assert (bare["file"], bare["format"], bare["shape"]) == (str(path), "npy", [2, 256])
    for key in ("sweep_width_hz", "frequency_mhz", "nucleus", "times_s", "strongest_peak_ppm"):
        assert bare[key] is None
    options = ["--sweep-width-hz", 2000, "--frequency-mhz", 100, "--tr", 3, "--centre-ppm", 5]
    (full,) = records(path, *options)
    assert full["strongest_peak_ppm"] == pytest.approx(PEAK_PPM, abs=0.002)
    assert full["times_s"] == [0, 3]


def test_data_of_the_opposite_sign_can_be_mirrored(tmp_path):
    path = npz(tmp_path / "a.npz", signal(2).conj())
    assert records(path)[0]["strongest_peak_ppm"] == pytest.approx(2, abs=0.002)
    assert records(path, "--mirror")[0]["strongest_peak_ppm"] == pytest.approx(PEAK_PPM, abs=0.002)
    np.testing.assert_array_equal(load(path, mirror=True).samples, signal(2))


def test_exit_status_and_plain_output(tmp_path):
    good, bad = npz(tmp_path / "[red]a.npz", signal(2)), tmp_path / "absent"
    alone, batch = run(bad), run(bad, good)
    assert (alone.exit_code, alone.stdout, alone.stderr.count("\n")) == (2, "", 1)
    assert batch.exit_code == 1
    assert "[red]a.npz" in batch.stdout and "2 FIDs of 256 points" in batch.stdout


def test_every_measured_set_of_a_supported_kind_is_read(measured):
    unsupported = ("basis-slaser-3t", "images-pyruvate", "siemens-rda")
    for folder in filter(lambda path: path.is_dir(), measured.iterdir()):
        assert folder.name in unsupported or records(folder)


def test_the_strongest_peak_is_found_where_the_first_frame_is_noise(measured):
    (record,) = records(
        measured / "rat-kidney-pyruvate" / "rat1-shot1.mat", "--frequency-mhz", "32.13"
    )
    assert abs(record["strongest_peak_ppm"]) == pytest.approx(8.05, abs=0.08)  # One point.


@pytest.mark.parametrize(
    ("path", "shape", "peak", "step"),
    [
        ("ir-t1ir-topspin/1", [10, 4096], 3.46, -5),
        ("kinetics-pgi-31p-varian/test1.fid", [24, 15542], 0.57, 139.2),
        ("jres-coffee-a/23", [40, 4096], 3.36, None),
        ("c13-bmrb/L-Leucine", [1, 32768], 26.87, None),
        ("h1-aspirin/1", [1, 8192], 2.29, None),
        ("bruker-float64/2", [1, 16384], 3.34, None),
        ("cpmg-espy-padded/3", [10, 8120], 7.28, 0.014032),
        ("diffusion-xste", [8, 1024], None, None),
        ("series-bruker-13c", [8, 18180], 76.64, 2974),
        # The solvents: dichloromethane, and dimethyl sulfoxide in water.
        ("series-spinsolve-nmrpy", [5, 32768], 5.32, 30.008),
        ("spinsolve-1d-and-jcamp/data.1d", [1, 16384], 2.71, None),
        ("jcamp-fids/nanalysis-ibuprofen-1h.jdx", [1, 2048], 0.95, None),
        ("jcamp-fids/nanalysis-pseudoT1.jdx", [8, 2048], 4.71, 0.0246526),
        ("niftimrs-svs/metab_raw.nii.gz", [16, 4096], 4.65, 5),
        ("multite-mm-9T4", [5, 4096], None, 0.008),
        ("rat-kidney-pyruvate/rat4-shot2.mat", [32, 2048], None, 3),
    ],
)
def test_measured_shapes_times_and_peaks(measured, path, shape, peak, step):
    (record,) = records(measured / path)
    assert record["shape"] == shape
    assert peak is None or record["strongest_peak_ppm"] == pytest.approx(peak, abs=0.02)
    assert (record["times_s"] and np.diff(record["times_s"])[0]) == (
        step and pytest.approx(step, rel=1e-4)
    )


def test_the_two_files_of_a_spinsolve_run_agree(measured):
    binary, text = (
        load(measured / "spinsolve-1d-and-jcamp" / n) for n in ("data.1d", "nmr_fid.dx")
    )
    np.testing.assert_allclose(binary.samples, text.samples, atol=1e-3)
    assert binary.centre_ppm == pytest.approx(text.centre_ppm, abs=1e-4)
    assert binary.sweep_width_hz == pytest.approx(text.sweep_width_hz)


@pytest.mark.parametrize(
    ("path", "metadata", "expected"),
    [
        ("niftimrs-svs/metab.nii.gz", {}, 2.01),
        ("niftimrs-svs/metab_raw.nii.gz", {}, 2.01),
        ("multite-mm-9T4", {"sweep_width_hz": 8000}, 0.89),
        ("kinetics-pgi-31p-varian", {}, 4.15),
        ("invivo-ascii-pyamares/fid.txt", {"sweep_width_hz": 1e4, "frequency_mhz": 120}, -7.55),
    ],
)
def test_measured_spectra_are_not_mirrored(measured, path, metadata, expected):
    dataset = load(measured / path, **metadata)
    shifts, heights = dataset.to_ppm(dataset.offsets_hz), np.abs(dataset.spectra()[0])
    near = np.abs(shifts - expected) < 0.3
    assert shifts[near][heights[near].argmax()] == pytest.approx(expected, abs=0.06)
    assert (
        heights[near].max()
        > 1.5 * heights[np.abs(shifts + expected - 2 * dataset.to_ppm(0)) < 0.1].max()
    )


def test_measured_compressed_jcamp_agrees_with_nmrglue(measured):
    import nmrglue

    path = measured / "jcamp-fids/ibuprofen_j_ave_qmagnetics.jdx"
    real, imaginary = nmrglue.jcampdx.read(str(path))[1]
    np.testing.assert_array_equal(load(path).samples[0], real + 1j * imaginary)
