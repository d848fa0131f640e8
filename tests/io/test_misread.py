"""Instruments' files that are easy to misread: public ones, and the same kinds as written here."""

import shutil
import struct
import tracemalloc
import zlib

import numpy as np
import pytest

import nmrdash
from nmrdash import InputError
from nmrdash.io import expand, limits, load
from nmrdash.io.loading import read
from nmrdash.io.readers import scanners
from tests.io import instruments as make


@pytest.fixture
def files(cases):
    return cases / "readers"


def fitted(data, model, name, **settings):
    peak = nmrdash.Peak("a", hz=float(data.offsets_hz[np.abs(data.spectra()[0]).argmax()]))
    peaks = [] if data.domain == "amplitudes" else [peak]
    return nmrdash.fit(data, model=model, peaks=peaks, **settings)[name].value


def decay_time(data):
    return nmrdash.fit(data, model="decay")["tau_signal"].value


def height(data, ppm):
    return np.abs(data.spectra()[0])[np.abs(data.to_ppm(data.offsets_hz) - ppm) < 0.05].max()


def test_prospa_spectra_fids_and_curve_of_one_recovery(files):
    spectra, fids, curve = (load(files / "prospa-ir-spectra-2d/3" / f"data.{n}d") for n in "231")
    assert (spectra.domain, fids.domain, curve.domain) == ("spectrum", "fid", "amplitudes")
    assert [np.abs(each.spectra()[-1]).argmax() - 1024 for each in (spectra, fids)] == [327, 327]
    assert fids.times_s == pytest.approx(np.tile(spectra.times_s, 4))
    starts = fids.samples[9::10, 1]
    assert np.abs(starts.mean()) > 0.9 * np.abs(starts).mean()
    assert curve.times_s == pytest.approx(spectra.times_s, abs=1e-4)
    t1 = nmrdash.fit(curve, model="recovery", method="joint")["tau_signal"].value
    assert t1 == pytest.approx(1.32, rel=0.03)


def test_spinsolve_echo_trains_spectra_and_echo_times(files):
    train = load(files / "spinsolve-written/T2Bulk")
    assert (train.frames, decay_time(train)) == (1000, pytest.approx(0.4, rel=0.01))
    assert make.peak_ppm(load(files / "spinsolve-written/PGSTE")) == pytest.approx(20, abs=0.2)
    series = load(files / "spinsolve-written/T2")
    assert series.times_s[[0, -1]] == pytest.approx([0.05, 0.8])
    assert fitted(series, "decay", "amplitude_a") == pytest.approx(100, rel=0.01)
    for path in ("5", "5/data.csv", "5/acqu.par"):
        text = load(files / "prospa-cpmg-csv" / path)
        assert text.times_s == pytest.approx(68e-6 * np.arange(1, 1001))


def test_prospa_text_and_unsummed_echoes(tmp_path):
    times = np.arange(1, 201) * 5e-4
    echoes = 7 * np.exp(-times / 0.03 + 2j)
    settings = {"nrEchoes": 200, "echoTime": 500, "nrPnts": 16, "dwellTime": 1}
    folder = make.spinsolve(tmp_path / "a", np.outer(echoes, np.ones(16)), **settings)
    np.savetxt(folder / "data.csv", np.c_[times * 1e3, echoes.real, echoes.imag], delimiter=",")
    for data in (load(folder), load(folder / "data.csv")):
        assert data.times_s == pytest.approx(times)
        assert data.samples[:, 0] == pytest.approx(np.abs(echoes), rel=1e-5)
    fid = make.signal()[0]
    folder = make.spinsolve(tmp_path / "c", fid[None])
    np.savetxt(folder / "fid.txt", np.c_[np.arange(256) / 2, fid.real, -fid.imag])
    assert make.peak_ppm(load(folder / "fid.txt")) == pytest.approx(make.PEAK_PPM, abs=0.04)


def test_jcamp_reference_sequential_sampling_count_and_label(files):
    spectrum = load(files / "jcamp-reference-point-0/o02.jdx")
    assert make.peak_ppm(spectrum) == pytest.approx(0, abs=0.01)
    fid = load(files / "jcamp-sequential-fid/ofid2.jdx")
    assert height(fid, 4.97) < 0.05 * height(fid, -4.97) < height(fid, 2.35)
    varian = load(files / "jcamp-varian-npoints/1h.jdx")
    assert varian.points == 16384
    assert varian.to_ppm(varian.offsets_hz[[-1, 0]]) == pytest.approx([16.0895, -0.7465], abs=2e-4)
    assert load(files / "jcamp-peak-table-spectrum/d1-7_j7.zip").points == 131072


def test_a_sequentially_sampled_line_has_no_image(tmp_path):
    fids = make.signal().real + 1j * make.signal(delay=-0.5).imag
    data = load(make.jcamp(tmp_path / "a.dx", fids, "##.ACQUISITION MODE= SEQUENTIAL\n"))
    assert np.abs(data.samples - make.signal())[0, 10:100].max() < 0.02e6


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("NMR PEAK TABLE\n##NPOINTS= 2\n##PEAK TABLE= (XY..XY)\n1,5\n7,2", "peak tables are not"),
        ("NMR SPECTRUM\n##NPOINTS= 2\n##PEAK TABLE= (XY..XY)\n1,5\n7,2", "peak tables are not"),
        ("INFRARED SPECTRUM\n##NPOINTS= 2", "INFRARED SPECTRUM', and not of NMR"),
        (
            "nD NMR SPECTRUM\n##SYMBOL= F1,F2,Y\n##VAR_DIM= 2,3,6\n##UNITS= HZ,HZ,A\n"
            "##FIRST= 9,9,0\n##LAST= 0,0,0\n"
            + "".join(f"##PAGE= F1={n}\n##DATA TABLE= (F2++(Y..Y))\n9 1 2 3\n" for n in (9, 0)),
            "2D spectrum",
        ),
    ],
)
def test_jcamp_that_is_no_fid_spectrum_or_series_says_what_it_is(tmp_path, body, message):
    (tmp_path / "a.dx").write_text(f"##TITLE= a\n##DATA TYPE= {body}\n##END=\n")
    with pytest.raises(InputError, match=message):
        load(tmp_path / "a.dx")


def test_the_increments_of_a_2d_experiment_are_no_times(tmp_path):
    jcamp = make.jcamp(tmp_path / "a.dx", make.signal(4), "##.PULSE SEQUENCE= COSY\n")
    bruker = make.bruker(tmp_path / "1", make.signal(4), PULPROG="<cosygpqf>")
    for data in map(load, (jcamp, bruker)):
        assert data.times_s is None and "no series" in " ".join(data.notes)


def test_unlike_experiments_are_not_joined(files):
    assert [p.name for p in expand([files / "bruker-numbered-unlike/sample"])] == ["20", "21", "22"]
    with pytest.raises(InputError, match="zg30, zgpsd0, noesygpps1d"):
        load(files / "bruker-numbered-unlike/sample")


def numbered(folder, settings):
    for index, own in enumerate(settings):
        make.bruker(
            folder / str(index + 1), make.signal() * (index + 1), DATE=60 * index + 1, **own
        )
    return folder


def test_the_setting_that_is_stepped_becomes_the_axis(tmp_path):
    contact = [
        {"P": {1: 2.5 + us / 1e5, 15: us}, "D": {3: us / 1e6 + 0.01}} for us in (900, 50, 4e3)
    ]
    data = load(numbered(tmp_path / "cp", contact))
    assert data.times_s == pytest.approx([50e-6, 900e-6, 4e-3]) and "P15" in data.notes[0]
    assert np.abs(data.samples[:, 0]) == pytest.approx([2e6, 1e6, 3e6]) and not data.warnings
    loops = numbered(tmp_path / "loops", [{"L": {4: count}} for count in (2, 8, 32)])
    assert load(loops).times_s is None
    assert load(loops, tr_s=0.01).times_s == pytest.approx([0.02, 0.08, 0.32])


def test_a_setting_that_changes_once_is_a_warning_and_no_axis(tmp_path):
    data = load(numbered(tmp_path, [{"D": {1: 2 if index < 3 else 9}} for index in range(6)]))
    assert data.times_s == pytest.approx(60 * np.arange(6))
    assert "also differ in D1" in data.warnings[0]


def test_experiments_that_were_never_acquired_are_named(files, tmp_path):
    for path in ("4", "4/vdlist", "4/format.temp", "4/acqus", "."):
        with pytest.raises(InputError, match=r"no data|is a parameter file") as refusal:
            load(files / "bruker-never-acquired" / path)
        assert "Correct" not in str(refusal.value)
    numbered(tmp_path, [{}] * 5)
    for index in (3, 4, 5):
        (tmp_path / f"{index}/fid").unlink()
    data = load(tmp_path)
    assert data.frames == 2 and "no data: 3, 4, 5" in " ".join(data.notes)


def test_settings_under_any_name_are_no_table(tmp_path):
    (tmp_path / "copy.txt").write_text("samples : 2048\nrows : 1\nnucleus : 1H\necho_time : 30\n")
    with pytest.raises(InputError, match="is a parameter file"):
        load(tmp_path / "copy.txt")


def test_loop_counts_ask_for_the_length_of_a_loop(files):
    path = files / "bruker-vclist-no-d20/t2.zip"
    with pytest.raises(InputError, match=r"vclist, 1 to 384\. Give the length of one loop"):
        load(path).require("times_s")
    assert load(path, tr_s=0.004).times_s[[0, 4, -1]] == pytest.approx([0.004, 0.048, 1.536])


@pytest.mark.parametrize(
    ("loop", "seconds"),
    [
        ('3 TAU\n  (p2 ph2):f1 ; refocus\n# 7 "a"\n  TAU\n  20u\n  lo to 3 times c', 2.02e-3),
        ("3 TAU\n  (p2 ph2):f1 (p4 ph1):f2\n  lo to 3 times c", None),
        ("3 vd\n  lo to 3 times c", None),
    ],
)
def test_the_pulse_program_gives_the_length_of_a_loop(tmp_path, loop, seconds):
    program = f'"p2=p1*2"\n"TAU=d2-p2/2"\n1 ze\n2 d1\n  p1 ph1\n{loop}\n  go=2\n'
    lists = {"vclist": "2\n10\n", "pulseprogram": program}
    folder = make.bruker(
        tmp_path, make.signal(2), lists=lists, D={2: 1e-3}, P={1: 9}, PULPROG="<a>"
    )
    assert load(folder).times_s == (seconds and pytest.approx([2 * seconds, 10 * seconds]))


@pytest.mark.parametrize(("stored", "expected"), [(0.9, 0.9), (0.9e-6, 0.9), (500, 1)])
def test_the_b_values_of_diff_xml_are_taken_if_they_agree_with_its_timing(
    tmp_path, stored, expected
):
    gauss = np.array([10.0, 200, 600])
    b = (2.6752218e8 * gauss / 100 * 1e-3) ** 2 * (20e-3 - 1e-3 / 3)
    steps = " ".join(
        f"{n} {g} 0 {v * stored}" for n, (g, v) in enumerate(zip(gauss, b, strict=True))
    )
    xml = f"<a><DELTA>20</DELTA><delta>1.0</delta><xValues><List>{steps}</List></xValues></a>"
    lists = {"diff.xml": xml}
    folder = make.bruker(tmp_path, make.signal(3), lists=lists, PULPROG="<diffSte>", NUC1="<1H>")
    assert load(folder).b_values_s_m2 == pytest.approx(b * expected, rel=1e-5)


def test_varian_encoded_nucleus_and_receivers(files, tmp_path):
    data = load(files / "varian-dosy-inept/Dbppsteinept.fid")
    assert data.b_values_s_m2.max() == pytest.approx(6.49e9, rel=1e-3)
    assert fitted(data, "diffusion", "d_a") == pytest.approx(5e-10, rel=0.01)
    assert load(files / "varian-four-receivers/press4.fid").frames == 1
    blocks = (make.signal(3)[:, None] * np.array([1, 0.5j])[:, None]).reshape(6, -1)
    arrayed = load(make.varian(tmp_path / "a.fid", blocks, rcvrs="yny", array="te", te=[1, 2, 4]))
    assert arrayed.times_s.tolist() == [1, 2, 4]
    assert np.abs(arrayed.samples[:, 0] / arrayed.samples[0, 0]) == pytest.approx([1, 2, 3])


def test_nifti_units_and_inversion_times(files, tmp_path):
    folder = files / "nifti-written"
    diffusion = load(folder / "b-ms-um2.nii.gz")
    assert fitted(diffusion, "diffusion", "d_a") == pytest.approx(1.5e-10, rel=0.02)
    recovery = load(folder / "inversion")
    assert recovery.times_s[[0, -1]].tolist() == [0.1, 4]
    assert fitted(recovery, "recovery", "tau_a") == pytest.approx(1.4, rel=0.02)
    slow = load(folder / "tr-microseconds.nii.gz")
    assert "repetition time of 1.5e+06 s" in slow.warnings[0] and "µs" in slow.warnings[0]
    nmrdash.save(slow, tmp_path / "a.npz")
    assert load(tmp_path / "a.npz").warnings[0].code == "implausible_times"
    corrected = load(folder / "tr-microseconds.nii.gz", tr_s=1.5)
    assert [warning.reliability for warning in corrected.warnings] == ["ok"]


@pytest.mark.parametrize(("scale", "unit"), [(1e-3, "ms/µm²"), (1e-6, "s/mm²"), (1, None)])
def test_diffusion_faster_than_any_liquid_names_the_likely_unit(scale, unit):
    b = np.linspace(0, 3e9, 12)
    values = np.exp(-b * 5e-10) + np.random.default_rng(0).normal(0, 0.005, 12)
    table = {"domain": "amplitudes", "labels": ("a",), "b_values_s_m2": b * scale}
    result = nmrdash.fit(nmrdash.Dataset(values[:, None], **table), model="diffusion")
    said = [text for text in result.warnings if text.code == "implausible_diffusion"]
    assert [f"probably in {unit}" in text for text in said] == ([True] if unit else [])


def test_lcmodel_scale_and_slash(files):
    data = load(files / "lcmodel-written/tramp")
    assert fitted(data, "decay", "tau_a") == pytest.approx(0.25, rel=0.02)
    assert load(files / "lcmodel-written/slash.RAW").samples.shape == (1, 1024)


@pytest.mark.parametrize(("kind", "says"), [("text", True), ("matlab", True), ("bruker", False)])
def test_a_format_with_no_stated_sign_says_so(tmp_path, kind, says):
    notes = load(make.WRITERS[kind](tmp_path, make.signal())).notes
    assert any("sign of frequency" in note for note in notes) is says


def test_scanner_files_open_through_spec2nii(files, measured, tmp_path):
    pytest.importorskip("spec2nii")
    for each in (files / "philips-spar/scan").iterdir():
        shutil.copy(each, tmp_path / each.name.lower())
    water = load(tmp_path)
    assert (water.format, water.sweep_width_hz, water.points) == ("philips-sdat", 2000, 2048)
    brain = load(measured / "siemens-rda/SVS_30.rda")
    assert height(brain, 2.0) > 2 * height(brain, 2 * 4.65 - 2.0)


def test_a_paravision_scan_opens_with_its_repetitions(tmp_path):
    pytest.importorskip("spec2nii")
    data = load(make.paravision(tmp_path / "7", make.signal(3)))
    assert (data.format, data.sweep_width_hz) == ("paravision", pytest.approx(make.WIDTH))
    np.testing.assert_allclose(data.samples, make.signal(3), atol=1)
    assert data.times_s.tolist() == [0, 2.5, 5]


def test_a_failed_conversion_says_so(tmp_path):
    pytest.importorskip("spec2nii")
    (tmp_path / "image").write_bytes(bytes(128) + b"DICM")
    with pytest.raises(InputError, match="is DICOM, which spec2nii could not convert") as refusal:
        load(tmp_path)
    assert "nmrdash-" not in str(refusal.value)


@pytest.mark.parametrize(
    ("contents", "described"),
    [
        ({"a.txt": b">>> Begin of header <<<\r\n"}, "Siemens RDA"),
        ({"meas": struct.pack("<4IQ", 0, 2, 7, 9, 10240) + bytes(99)}, "twix"),
        ({"P12345.7": struct.pack("<f", 26.002) + bytes(99)}, "GE P-file"),
        ({"a.SPAR": b"synthesizer_frequency : 1\nrows : 1\n", "a.SDAT": bytes(64)}, "Philips"),
        ({"acqp": b"##TITLE=", "method": b"##TITLE=", "rawdata.job0": bytes(64)}, "ParaVision"),
    ],
)
def test_without_spec2nii_the_message_names_the_extra(tmp_path, monkeypatch, contents, described):
    monkeypatch.setattr(scanners, "is_installed", lambda: False)
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    for path in (tmp_path, tmp_path / next(iter(contents))):
        with pytest.raises(InputError, match=rf"{described}.*spec2nii.*\[scanners\]"):
            load(path)


def matrix(kind, shape, *elements):
    def element(code, content):
        return struct.pack("<II", code, len(content)) + content + bytes(-len(content) % 8)

    flags, dimensions = struct.pack("<II", kind, 0), struct.pack(f"<{len(shape)}i", *shape)
    parts = [(6, flags), (5, dimensions), (1, b"a")]
    return element(14, b"".join(element(*part) for part in parts) + b"".join(elements))


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    ("inner", "message"),
    [
        (matrix(1, (8000, 8000)), "8000 × 8000"),
        (matrix(1, (16384, 16384)), "16384 × 16384"),
        (matrix(6, (2, 2), struct.pack("<II", 9, 2**31)), "cut short"),
    ],
    ids=["cells", "samples", "bytes"],
)
def test_sizes_inside_a_matlab_cell_are_checked_before_memory_is_taken(
    tmp_path, packed, inner, message
):
    content = matrix(1, (1, 1), inner)
    if packed:
        content = struct.pack("<II", 15, len(small := zlib.compress(content))) + small
    (tmp_path / "a.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + content)
    import scipy.io  # noqa: F401  (Not to be counted.)

    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(tmp_path / "a.mat")
        assert tracemalloc.get_traced_memory()[1] < 20 * limits.MEGABYTE
    finally:
        tracemalloc.stop()


def test_a_size_just_above_a_limit_differs_visibly_from_it():
    with pytest.raises(InputError, match="536,870,913 bytes, above the limit of 536,870,912 bytes"):
        limits.check_size("a", limits.FILE_BYTES + 1, limits.FILE_BYTES)
