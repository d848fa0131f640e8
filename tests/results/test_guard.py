"""No output loses a user's file."""

import shutil
import zipfile
from pathlib import Path

import pytest
from click.testing import CliRunner

import nmrdash
from nmrdash import InputError
from nmrdash.cli import main
from tests.io import instruments

DECAY = "--model decay"
TABLE = "time_s,a\n0,1000.7\n3,862.4\n6,741.5\n9,635.0\n12,550.6\n15,473.3\n"
WRITERS = [
    "fit day/rat1.csv --model decay --csv {}.csv",
    "fit day/rat1.csv --model decay --save {}.nmrdash",
    "denoise series.npz --out {}.npz",
    "denoise series.npz --out other.npz --variance {}.npz",
    "design --model decay --frames 4 --csv {}.csv",
    "filterstudy --snr 128 --rank 4 --draws 2 --workers 1 --out {}.csv",
    "mixture series.npz --frame 1 --species species.csv --csv {}.csv",
    "pureshift series.npz --indirect-sweep-width-hz 50 --psyche 0 --fid {}.npz",
]


@pytest.fixture(autouse=True)
def day(write_series):
    write_series()
    Path("species.csv").write_text("species,ppm,intensity\na,1,1\nc,-1.5,1\n")
    for folder, tail in (("day", ""), ("other", "18,405.5\n")):
        Path(folder).mkdir()
        for name in ("rat1", "rat2"):
            Path(folder, f"{name}.csv").write_text(TABLE + tail)


def run(line, status=0):
    ended = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert ended.exit_code == status, ended.stderr
    return ended.stderr


def refused(line, path):
    before = Path(path).read_bytes()
    message = run(line, 2)
    assert Path(path).read_bytes() == before
    return message


@pytest.mark.parametrize("line", WRITERS)
def test_every_command_spares_a_foreign_file_repeats_itself_and_can_be_forced(line):
    line = line.format("mine")
    path = Path(line.split()[-1])
    path.write_text("my notes")
    assert "was not written by nmrdash" in (message := refused(line, path)) and "--force" in message
    run(f"{line} --force")
    assert path.read_bytes() != b"my notes"
    run(line)
    path.chmod(0o444)
    assert "write-protected" in refused(line, path)


def test_no_input_is_replaced_under_any_name_even_by_force():
    with zipfile.ZipFile("day.zip", "w") as file:
        file.write("day/rat1.csv", "rat1.csv")
    Path("link.csv").symlink_to("day/rat1.csv")
    Path("hard.csv").hardlink_to("day/rat1.csv")
    for source, target in [
        ("day.zip/rat1.csv", "day.zip"),
        ("day/rat1.csv", "link.csv"),
        ("day/rat1.csv", "hard.csv"),
        ("day", "day/rat2.csv"),
    ]:
        assert "is an input" in refused(f"fit {source} {DECAY} --csv {target} --force", target)
    refused("mixture series.npz --species species.csv --csv species.csv --force", "species.csv")


@pytest.mark.parametrize("source", ["1", "1/ser", "1/pdata/1"])
def test_no_file_of_an_experiment_is_replaced(source):
    instruments.bruker(Path("1"), instruments.signal(3), lists={"vdlist": "1\n2\n3\n"})
    message = refused(f"fit {source} {DECAY} --csv 1/vdlist --force", "1/vdlist")
    assert "part of the data" in message


def test_data_that_nmrdash_saved_are_not_replaced_by_a_result():
    nmrdash.save(nmrdash.load("series.npz"), "raw.npz")
    assert "holds data" in refused("denoise series.npz --out raw.npz", "raw.npz")
    assert "holds data" in refused(f"fit day/rat1.csv {DECAY} --csv raw.npz", "raw.npz")


def test_a_saved_analysis_that_is_fitted_again_stays_whole():
    run(f"fit day/rat1.csv {DECAY} --save results")
    assert "stay as they are" in run("fit results/rat1.nmrdash --frames 2:5 --out results")
    assert nmrdash.open_analysis("results/rat1.nmrdash").dataset.frames == 6


def test_results_inside_the_input_folder_are_neither_read_nor_in_the_way():
    lines = [f"fit day {DECAY} --amplitudes day/a.csv --csv day/p.csv --save day/saved"] * 2
    assert ["2 analyses" in run(line) for line in lines] == [True, True]
    assert len(list(Path("day/saved").iterdir())) == 2


def test_inputs_of_the_same_name_keep_their_own_outputs_across_runs():
    for folder in ("day", "other", "day", "other"):
        run(f"fit {folder}/rat1.csv {DECAY} --out results")
    saved = {p.name: nmrdash.load(p).frames for p in Path("results").glob("*.nmrdash")}
    assert saved == {"rat1.nmrdash": 6, "rat1-2.nmrdash": 7}
    assert "day/rat1.csv" in Path("results/parameters.csv").read_text()
    assert "other/rat1.csv" in Path("results/parameters-2.csv").read_text()
    line = f"fit other/rat1.csv {DECAY} --save results/rat1.nmrdash"
    assert "another input of the same name" in refused(line, "results/rat1.nmrdash")


def test_outputs_are_known_by_their_content_after_a_move():
    run(f"fit day/rat1.csv {DECAY} --out results")
    names = sorted(path.name for path in Path("results").iterdir())
    shutil.move("results", "moved")
    run(f"fit day/rat1.csv {DECAY} --method joint --out moved")
    assert sorted(path.name for path in Path("moved").iterdir()) == names


def test_an_output_that_was_edited_is_kept():
    run(line := f"fit day/rat1.csv {DECAY} --python again.py")
    Path("again.py").write_text(Path("again.py").read_text() + "print('mine')\n")
    assert "has been changed" in refused(line, "again.py")


def test_functions_pass_the_same_guard():
    data, fits = nmrdash.load("series.npz"), nmrdash.fit_file("day/rat1.csv", model="decay")
    for write, path in [
        (
            lambda *a, **k: nmrdash.save(data.replace(samples=data.samples[:, :64]), *a, **k),
            "series.npz",
        ),
        (fits.save, "day/rat1.csv"),
        (fits.save, "day/rat2.csv"),
        (fits.report, "species.csv"),
    ]:
        before = Path(path).read_bytes()
        with pytest.raises(InputError, match="overwritten"):
            write(path)
        assert Path(path).read_bytes() == before
        write(path, force=True)
        assert Path(path).read_bytes() != before


def test_a_checkpoint_spares_even_a_file_of_one_byte():
    Path("mine").write_text("7")
    refused("filterstudy --snr 128 --rank 4 --draws 2 --workers 1 --checkpoint mine", "mine")
