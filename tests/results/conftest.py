import json

import numpy as np
import pytest
from click.testing import CliRunner

from nmrdash.cli import main


@pytest.fixture
def write_series(tmp_path, monkeypatch):
    """Writes two decaying lines, at 1 and −1.5 ppm, into the working folder, in plain NumPy."""
    monkeypatch.chdir(tmp_path)

    def write(name="series.npz", taus=(1.0, 2.5), seed=0, **changes):
        times, ticks = np.linspace(0.1, 4, 10), np.arange(256) / 1000
        shapes = np.exp(np.outer(2j * np.pi * np.array([100, -150]) - 20, ticks))
        noise = np.random.default_rng(seed).normal(0, 0.02, (10, 512)).view(complex)
        arrays = {
            "fid": np.exp(-times[:, None] / taus) @ shapes + noise,
            "sweep_width_hz": 1000.0,
            "frequency_mhz": 100.0,
            "centre_ppm": 0.0,
            "times_s": times,
        }
        (tmp_path / name).parent.mkdir(exist_ok=True)
        np.savez(name, **{k: v for k, v in (arrays | changes).items() if v is not None})
        return name

    return write


@pytest.fixture
def fit():
    """Runs `nmrdash fit`, checks the exit status, and adds the JSON lines as `records`."""

    def not_a_number(word):
        raise AssertionError(f"{word} is not JSON")

    def run(line, *more, status=0):
        arguments = ["fit", *line.split(), *map(str, more)]
        ended = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert ended.exit_code == status, ended.stderr
        lines = ended.stdout.splitlines() if "--json" in arguments else []
        ended.records = [json.loads(each, parse_constant=not_a_number) for each in lines]
        return ended

    return run
