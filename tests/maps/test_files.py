"""Images in and maps out."""

import json

import nibabel
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.io import savemat

import nmrdash
from benchmarks.accuracy_maps import fit
from nmrdash.cli import main
from nmrdash.images import Geometry
from nmrdash.models.phantom import Phantom
from nmrdash.results.maps.figures import anatomy_layer

IMAGES = Phantom((14, 12, 2)).simulate(20)
OPTIONS = "--preset pyruvate --model inputless --fix r1_pyruvate=1/30 --fix r1_lactate=1/25 --json"
AFFINE = np.array([[0, 2, 0, -9], [-2.5, 0, 0, 4], [0, 0, 6, 1], [0, 0, 0, 1.0]])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez(
        "a.npz", images=IMAGES.samples, labels=IMAGES.labels, times_s=IMAGES.times_s, flip_deg=15
    )


def command(line):
    return CliRunner().invoke(main, ["map", *f"{line} {OPTIONS}".split()], catch_exceptions=False)


def test_nifti_keeps_its_geometry(tmp_path):
    (tmp_path / "rat").mkdir()
    for place, name in enumerate(IMAGES.labels):
        nibabel.Nifti1Image(IMAGES.samples[:, :, :, place], AFFINE).to_filename(
            f"rat/{name}.nii.gz"
        )
    ended, expected = command("rat --tr 2 --flip-deg 15 --pooling spatial --out maps"), fit(IMAGES)
    assert json.loads(ended.stdout)["voxels"] == expected.voxels
    written = nibabel.load("maps/k_lactate_unpooled.nii.gz")
    np.testing.assert_allclose(written.affine, AFFINE)
    np.testing.assert_allclose(written.get_fdata(), expected["k_lactate"].value, rtol=1e-5)
    assert "pooled" in str(nibabel.load("maps/k_lactate.nii.gz").header["descrip"])


def test_a_batch_goes_on_and_replaces_no_foreign_file(tmp_path):
    (tmp_path / "b.npz").write_bytes(b"PK")
    ended = command("b.npz a.npz --out maps")
    assert ended.exit_code == 1 and "b.npz" in ended.stderr
    names = {path.name.partition(".")[0] for path in (tmp_path / "maps/a").iterdir()}
    assert names >= {"k_lactate", "k_lactate_stderr", "area_ratio_lactate", "verdict"}
    assert command("a.npz --out maps/a").exit_code == 0
    (tmp_path / "k_lactate.nii.gz").write_text("mine")
    assert (
        command("a.npz --out .").exit_code and (tmp_path / "k_lactate.nii.gz").read_text() == "mine"
    )


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 0, 1, 2)])
def test_matlab_axes_are_found(order):
    pyr, lac = (IMAGES.samples[:, :, :, place].transpose(order) for place in range(2))
    savemat(
        "a.mat", {"lac": lac, "pyr": pyr, "t": IMAGES.times_s, "flips": [[5.0] * 25, [20.0] * 25]}
    )
    images = nmrdash.load_images("a.mat")
    np.testing.assert_array_equal(images.samples, IMAGES.samples)
    assert images.labels == IMAGES.labels and images.flip_deg[0, :, 0].tolist() == [5, 20]


def test_open_axes_are_asked_for():
    savemat("a.mat", {"data": np.random.default_rng(0).normal(size=(9, 9, 2, 9))})
    assert "--axes" in command("a.mat").stderr
    assert nmrdash.load_images("a.mat", axes="t,x,species,y").samples.shape == (9, 9, 1, 2, 9)


@pytest.mark.parametrize("name", ["s.npz", "s.nii.gz"])
def test_spectroscopic_images(name):
    images = (phantom := Phantom((6, 5, 1), lesion=0)).simulate(50, signal="spectra")
    fields = {"sweep_width_hz": 1250.0, "frequency_mhz": 32.13, "nucleus": "13C"}
    np.savez("s.npz", fid=images.samples, **fields)
    nmrdash.save(nmrdash.Dataset(images.samples[2, 2, 0], **fields), "one.nii.gz")
    header = (one := nibabel.load("one.nii.gz")).header
    stored = images.samples.swapaxes(3, 4)
    is_same = np.allclose(np.asarray(one.dataobj)[0, 0, 0], stored[2, 2, 0], atol=1e-3)
    nibabel.Nifti2Image(stored if is_same else stored.conj(), AFFINE, header).to_filename(
        "s.nii.gz"
    )
    found = fit(nmrdash.load_images(name, tr_s=2, flip_deg=15))["k_lactate"].value
    np.testing.assert_allclose(found, phantom.k_lactate, rtol=0.05)


def test_anatomy_is_placed_by_both_geometries():
    result = fit(IMAGES.replace(geometry=Geometry(AFFINE)))
    around = np.eye(4)
    around[:3, 3] = -40
    # Its value is the position along the scanner's first axis, which is the images' second.
    layer = anatomy_layer(result, (np.indices((80, 80, 80))[0] - 40.0, Geometry(around)), 1)
    np.testing.assert_allclose(layer.z[:, 0], 2 * layer.y - 9)


def test_the_verbs():
    result = fit(nmrdash.load_images("a.npz"), pooling="spatial")
    assert len(result.to_frame()) == result.mask.sum() and len(result.plot()) == 2
    assert result.to_xarray().k_lactate_unpooled.shape == (14, 12, 2)
    assert "k to lactate, pooled" in result.report()
