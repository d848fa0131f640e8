"""The measured examples: their download from a mirror on loopback, and their answers."""

import csv
import json
import shlex
import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from click.testing import CliRunner

import nmrdash
from nmrdash import datasets
from nmrdash.cli import main
from nmrdash.datasets import fetching
from nmrdash.ui.kinetics import KineticsPage
from tests.kinetics.series import COURSES, fids, write


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """Serves a folder in which a simulated file stands for the first rat; lists the requests."""
    import pooch

    original, asked = fetching.registry()[0], []
    (path := tmp_path / "mirror" / original.file).parent.mkdir(parents=True)
    write(path.with_suffix(".npz"), fids(COURSES["decay"][0])).rename(path)
    pinned = [original._replace(sha256=pooch.file_hash(path)), *fetching.registry()[1:]]
    monkeypatch.setattr(fetching, "registry", lambda: pinned)

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *answer):
            asked.append(self.path)

    handler = partial(Handler, directory=tmp_path / "mirror")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=partial(server.serve_forever, 0.01), daemon=True).start()
        monkeypatch.setenv("NMRDASH_EXAMPLES", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("NMRDASH_CACHE_DIR", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield path, asked
        server.shutdown()


def test_a_file_is_fetched_once_and_again_if_it_is_damaged(mirror):
    _, asked = mirror
    data = datasets.load("Rat_Kidney")
    assert data.frequency_mhz == 32.13 and "Hu et al." in data.notes[0] and "BSD" in data.notes[0]
    (cached,) = datasets.fetch("rat-kidney", 0)
    assert len(asked) == 1
    cached.write_bytes(b"cut")
    assert np.array_equal(datasets.load("rat-kidney").samples, data.samples) and len(asked) == 2


def test_a_changed_or_missing_file_is_named_and_not_kept(mirror):
    mirror[0].write_bytes(b"something else")
    with pytest.raises(datasets.UnavailableError, match=r"rat1-shot1\.mat .* checksum"):
        datasets.load("rat-kidney")
    with pytest.raises(datasets.UnavailableError, match=r"answered 404 for .*3t\.basis"):
        datasets.load("brain")
    assert not [path for path in datasets.folder().rglob("*") if path.is_file()]


def test_offline_there_is_one_message_and_simulations_go_on(mirror, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("NMRDASH_EXAMPLES", f"http://127.0.0.1:{closed.getsockname()[1]}")
        ended = CliRunner().invoke(main, ["examples", "enzyme"])
        assert ended.exit_code == 2 and ended.stderr.count("cannot be reached") == 1
        page = KineticsPage()
        page.examples.open("enzyme")
    assert "cannot be reached" in page.examples.messages.text
    page.state.source = "simulation"
    assert page.headline.fitted


def test_the_list_and_wrong_names_need_no_download(mirror):
    lines = CliRunner().invoke(main, ["examples", "--json"]).stdout.splitlines()
    assert [json.loads(line)["name"] for line in lines] == list(datasets.EXAMPLES)
    for arguments, said in (
        (["mouse"], "no example “mouse”.*rat-kidney"),
        (["enzyme", 3], "no member 3"),
    ):
        with pytest.raises(nmrdash.InputError, match=said):
            datasets.load(*arguments)
    assert not mirror[1]


def test_sources_are_pinned_as_upstream_lists_them(measured, monkeypatch):
    monkeypatch.delenv("NMRDASH_EXAMPLES")
    with (measured / "upstream.csv").open() as stream:
        listed = {row["file"]: row for row in csv.DictReader(stream)}
    for original in fetching.registry():
        row = listed[original.file]
        address = "/".join([row["repository"], row["commit"], row["path"].replace(" ", "%20")])
        assert original.url.endswith(f".com/{address}") and original.sha256 == row["sha256"]


ANSWERS = {
    "rat-kidney": (lambda r: r["k_lactate"].value, 0.00498, 0.001),
    "enzyme": (lambda r: r["k_forward"].value + r["k_reverse"].value, 0.0018, 0.0003),
    "brain": (lambda r: r["ratio_NAA+NAAG"].value, 1.306, 0.13),
    "ibuprofen": (lambda r: r.fractions["ibuprofen"].value, 4.57 / 9.3, 0.012),
    "coffee": (
        lambda r: min(r.multiplets, key=lambda m: abs(m.shift_ppm - 1.152)).couplings_hz[0],
        6.1,
        0.3,
    ),
}


@pytest.mark.parametrize("name", datasets.EXAMPLES)
def test_each_example_gives_its_answer_and_a_command_that_runs(measured, name, tmp_path):
    if not fetching.is_fetched(example := datasets.example(name)):
        pytest.skip(f"`nmrdash examples {name}` fetches it")
    environment = {"NMRDASH_CACHE_DIR": str(tmp_path)}
    said = CliRunner(env=environment).invoke(main, ["examples", name]).stdout
    assert example.licence in said
    ended = CliRunner().invoke(main, shlex.split(said.splitlines()[-1])[1:])
    assert ended.exit_code == 0, ended.stderr
    if name in ANSWERS:
        read, answer, tolerance = ANSWERS[name]
        changes = {"fix": {"r1_lactate": 1 / 25}} if name == "rat-kidney" else {}
        assert read(datasets.analyse(name, **changes)) == pytest.approx(answer, abs=tolerance)
