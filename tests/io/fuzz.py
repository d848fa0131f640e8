"""Coverage-guided fuzzing of our own parsers, for a bounded time. It needs `pip install atheris`.

    python -m tests.io.fuzz jcamp|table|spinsolve [SECONDS]

An input is a finding if it takes over 10 s or 1.5 GB, or if it raises anything but `InputError`
with a cause of its own. The fuzzer then writes it into the working folder.
"""

import sys
import tempfile
import warnings
from pathlib import Path

SEPARATOR = b"\n@@@@"


def feed(kind, content, folder):
    """Whether bytes are read with no message. Those of Spinsolve are `acqu.par`, then the array."""
    from nmrdash import InputError
    from nmrdash.io.readers import jcamp, spinsolve, table
    from nmrdash.io.summary import describe, summarise

    path = folder / {"jcamp": "a.dx", "table": "a.csv", "spinsolve": "data.2d"}[kind]
    if kind == "spinsolve":
        settings, _, content = content.partition(SEPARATOR)
        (folder / "acqu.par").write_bytes(settings)
        path = path if content.startswith(b"SORP") else folder / "data.csv"
    path.write_bytes(content)
    reader = {"jcamp": jcamp, "table": table, "spinsolve": spinsolve}[kind]
    try:
        with warnings.catch_warnings(action="ignore"):
            if reader.recognises(path, content[:8192]):
                for part in reader.parts(path)[:3] if kind == "table" else [""]:
                    describe(summarise(reader.read_part(path, part) if part else reader.read(path)))
    except InputError:
        return False
    return True


def seeds(kind, folder):
    import numpy as np

    from tests.io import instruments as make
    from tests.io.lab_tables import random_table

    fids = make.signal(3, 16, rate=400)
    if kind == "jcamp":
        yield from (make.jcamp(folder / "s", fids[:frames]).read_bytes() for frames in (1, 3))
        head = (
            b"##TITLE=a\n##DATA TYPE=NMR SPECTRUM\n##.OBSERVE FREQUENCY=9\n##FIRSTX=9\n##LASTX=1\n"
        )
        head += b"##.SHIFT REFERENCE=INTERNAL,TMS,3,0\n##NPOINTS=9\n"
        yield head + b"##XYDATA=(X++(Y..Y))\n9A0J1Uj2\n5B1%V\n##END=\n"
        yield head + b"##XYPOINTS=(XY..XY)\n" + b"1,2\n" * 9 + b"##END=\n"
    elif kind == "table":
        tables = (random_table(seed) for seed in range(60))
        yield from (each.content[:900] for each in tables if each.name.endswith("csv"))
        yield make.csv(folder / "s", fids).read_bytes()
        yield b"ppm,0 s,3 s\n" + b"".join(b"%d,1,2\n" % row for row in range(9))
        yield b"time,0,2.5,5\na,12.5,8.25,n.d.\nc,0,40.5,61\n"
        yield b"#\tX(I)\tY(X)\tY'(X)\nModel\tARR_DATA(I)\tI(2,1)\tB\n1\t0\t9.5\t9\n2\t3\t5.5\t5\n"
        yield b"2 points for Peak 1, at 4.3 ppm\n tau ppm integral\n 1.0s 4.3 7\n 5.0m 4.3 2\n"
        yield b"Number Integrated Region Integral\n 1 8.3 8.0 2.5\n"
    else:
        extras = {"nrEchoes": 16, "echoTime": 68, "nrPnts": 8, "nrScans": 1, "nrSteps": 3}
        for index, more in enumerate([{}, extras, {"minDelay": 1, "maxDelay": 99}]):
            for frames in (1, 3):
                run = make.spinsolve(folder / f"s{index}{frames}", fids[:frames], **more)
                settings = (run / "acqu.par").read_bytes() + SEPARATOR
                yield settings + next(run.glob("data*")).read_bytes()
            yield settings + "".join(f"{68 * n},{np.exp(-n / 9)}\n" for n in range(1, 17)).encode()


def main(kind, seconds="60"):
    import atheris

    with atheris.instrument_imports(include=["nmrdash"]):
        import nmrdash.io.readers.jcamp
        import nmrdash.io.readers.spinsolve  # noqa: F401
    with tempfile.TemporaryDirectory() as temporary:
        work, corpus = Path(temporary, "work"), Path(temporary, "corpus")
        work.mkdir()
        corpus.mkdir()
        for index, content in enumerate(seeds(kind, Path(temporary))):
            (corpus / str(index)).write_bytes(content)
        limits = [
            f"-max_total_time={seconds}",
            "-timeout=10",
            "-rss_limit_mb=1536",
            "-max_len=4096",
        ]
        atheris.Setup(
            [sys.argv[0], str(corpus), *limits], lambda content: feed(kind, content, work)
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
