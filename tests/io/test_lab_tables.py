"""Tables of amplitudes as labs keep them."""

import datetime as dt

import numpy as np
import openpyxl
import pytest
from scipy.optimize import curve_fit

import nmrdash
from nmrdash import InputError
from nmrdash.io import expand, load
from nmrdash.io.species import parse_species
from nmrdash.io.species_search import find_species
from tests.io.lab_tables import random_table

TIMES = np.arange(12) * 3.0


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def text(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def decay(tau, seed=0):
    return (1000 * np.exp(-TIMES / tau) + np.random.default_rng(seed).normal(0, 2, 12)).round(2)


def check_reads_back(seed, write):
    written = random_table(seed)
    parts = expand([write(written.content, written.name)])
    assert len(parts) == len(written.expected)
    for part, (seconds, values) in zip(parts, written.expected, strict=True):
        dataset = load(part)
        assert list(dataset.labels) == written.species
        np.testing.assert_allclose(dataset.times_s, seconds, atol=1e-9)
        np.testing.assert_array_equal(dataset.samples, values)
        assert all(name in " ".join(dataset.notes) for name in written.left_out)


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_random_tables_read_back_equal(write, first):
    for seed in range(first, first + 50):
        check_reads_back(seed, write)


@pytest.mark.parametrize(
    ("file", "taus"),
    [
        ("taurine_dropped.csv", {"NAA": 0.02, "Tau": 0.04, "Cr": 0.025}),
        ("long_two_subjects.csv/subject=1", {"pyruvate": 20, "lactate": 40}),
        ("long_two_subjects.csv/subject=2", {"pyruvate": 10, "lactate": 25}),
        ("long_interleaved.csv", {"pyruvate": 20, "lactate": 40}),
        ("clock_change.csv", {"pyruvate": 1200, "lactate": 2400}),
        ("clock_hhmm.csv", {"pyruvate": 1200, "lactate": 2400}),
        ("minutes_mid_heading.csv", {"pyruvate": 1200, "lactate": 2400}),
        ("units_row.csv", {"pyruvate": 1200, "lactate": 2400}),
        ("internal_std.csv", {"pyruvate": 20, "internal std": 40}),
        ("not_detected.csv", {"pyruvate": 20, "lactate": 40}),
        ("book.xlsx", {"pyruvate": 20, "lactate": 40}),
        ("mnova_analysis.txt", {"Integral(171.5,170.5)": 20, "Integral(183.7,182.7)": 40}),
    ],
)
def test_the_hard_tables_give_their_decay_times(cases, file, taus):
    result = nmrdash.fit(load(cases / "tables" / file), model="decay")
    assert {name: result[f"tau_{name}"].value for name in result.species} == pytest.approx(
        taus, rel=0.015
    )


def test_a_column_of_experiment_numbers_is_no_substrate(cases):
    data = load(cases / "tables/expno_column.csv", flip_deg=10)
    assert nmrdash.fit(data, model="inputless")["k_lactate"].value == pytest.approx(0.0189, 0.01)
    assert "expno" in data.notes[0]


def test_topspins_report_gives_topspins_t1(measured):
    data = load(measured / "ir-t1ir-topspin/1/pdata/1/ct1t2.txt")
    result = nmrdash.fit(data, model="recovery")
    assert (data.frames, data.points, data.times_s[-1]) == (10, 13, 0.01)
    assert result["tau_peak 1 (4.338 ppm)"].value == pytest.approx(1.397, rel=0.01)
    assert result["tau_peak 4 (2.172 ppm)"].value == pytest.approx(1.656, rel=0.01)


def test_lists_of_integrals_are_one_frame(measured, write):
    topspin = load(measured / "h1-aspirin/1/pdata/1/integrals.txt")
    assert (topspin.labels[1], topspin.samples[0, 4]) == ("7.598 to 7.468 ppm", 2.95309)
    mnova = load(write("\tRange\tNormalized\tAbsolute\n1\t7.35 .. 7.20\t5.00\t812.5\n"))
    assert (mnova.labels, mnova.samples.tolist()) == (("7.35 to 7.20 ppm",), [[812.5]])


def test_topspins_serial_integration_and_mnovas_fitted_columns(write):
    serial = "# Intser Processing\n# Global scaling = no\n# Spectrum#; Integral 0; Integral 1;\n"
    data = load(write(serial + "0;1.0;0.25;\n1;0.9;0.35;\n2;0.8;0.45;\n"), tr_s=60)
    assert (data.labels, data.samples[2].tolist()) == (("Integral 0", "Integral 1"), [0.8, 0.45])
    heads = "#\tX(I)\tY(X)\tY'(X)\nModel\tARR_DATA(I)\tIntegral(2,1)\tB*exp(-x*F)\n"
    data = load(write(heads + "1\t0\t9.5\t9.4\n2\t3\t5.5\t5.6\n"))
    assert data.labels == ("Integral(2,1)",) and "Y'(X)" in data.notes[0]


@pytest.mark.parametrize("header", ["", "x y\n"])
@pytest.mark.parametrize("count", [100, 3000])
def test_two_columns_that_decay_are_no_spectrum(write, header, count):
    times = np.arange(1, count + 1) * 2e-3
    noise = np.random.default_rng(0).normal(0, 0.01, count)
    rows = zip(times, np.exp(-5 * times / times[-1]) + noise, strict=True)
    data = load(write(header + "".join(f"{t:.5f} {y:.5f}\n" for t, y in rows)))
    assert data.domain == "amplitudes" and data.times_s == pytest.approx(times)
    line = 1 / (1 + ((times - times[count // 3]) / 0.01) ** 2) + noise
    rows = zip(times, line, strict=True)
    assert (
        load(write("".join(f"{t:.5f} {y:.5f}\n" for t, y in rows)), frequency_mhz=9).domain
        == "spectrum"
    )


def test_missing_values_give_the_fit_of_the_others(write):
    values = decay(20)
    cells = ["n.d." if row in (0, 5) else value for row, value in enumerate(values)]
    data = load(write(text("time_s,a", TIMES, cells)))
    kept = ~np.isnan(data.samples[:, 0])
    best, covariance = curve_fit(
        lambda t, size, tau: size * np.exp(-t / tau), TIMES[kept], values[kept], (900, 15)
    )
    result = nmrdash.fit(data, model="decay", method="joint")
    assert result["tau_a"][:2] == pytest.approx((best[1], covariance[1, 1] ** 0.5), rel=0.01)
    assert np.isnan(result.measured[:, 0]).tolist() == (~kept).tolist()
    assert result.to_dict()["amplitudes"]["a"][0] is None and "<svg" in result.report()


def test_intervals_hold_with_a_third_of_the_values_missing():
    generator, times, held = np.random.default_rng(0), np.arange(30) * 2.0, 0
    for _ in range(100):
        values = np.exp(-times[:, None] / [20, 40]) + generator.normal(0, 0.02, (30, 2))
        values[generator.random(values.shape) < 1 / 3] = np.nan
        data = nmrdash.Dataset(values, times_s=times, domain="amplitudes", labels=("a", "c"))
        value, stderr = nmrdash.fit(data, model="decay")["tau_c"][:2]
        held += abs(value - 40) < 1.96 * stderr
    assert 90 <= held <= 99


@pytest.mark.parametrize("gaps", [np.s_[7:9, 0], np.s_[-1, 0], np.s_[:3, 1], "in turn"])
def test_a_rate_of_conversion_survives_gaps(cases, gaps, tmp_path):
    whole = load(cases / "tables/good.csv", flip_deg=10)
    values = whole.samples.copy()
    if gaps == "in turn":
        values[1::2, 0] = values[::2, 1] = np.nan
    else:
        values[gaps] = np.nan
    fits = [nmrdash.fit(d, model="inputless") for d in (whole, whole.replace(samples=values))]
    assert fits[1]["k_lactate"].value == pytest.approx(fits[0]["k_lactate"].value, rel=0.03)
    assert np.isnan(fits[1].measured).tolist() == np.isnan(values).tolist()
    nmrdash.Fits(fits[1].dataset, {"hml": fits[1]}).save(tmp_path / "a.nmrdash")
    np.testing.assert_array_equal(load(tmp_path / "a.nmrdash").samples, values)


@pytest.mark.parametrize(
    ("header", "kept"),
    [
        ("Met,Se-Met", ("Met", "Se-Met")),
        ("lactate,std", ("lactate", "std")),
        ("lactate,SD lactate", ("lactate",)),
        ("lactate,lac_err", ("lactate",)),
        ("lactate,95% CI", ("lactate",)),
        ("lactate,time (min)", ("lactate",)),
        ("lactate,pH", ("lactate",)),
        ("NO,NO2", ("NO", "NO2")),
    ],
)
def test_a_second_column_is_a_species_or_is_named(write, header, kept):
    data = load(write(text(f"time_s,{header}", TIMES, decay(20), decay(40))))
    assert data.labels == kept
    assert len(kept) == 2 or header.split(",")[1] in data.notes[0]


def test_groups_of_rows_are_split_by_any_column_that_tells_them_apart(write):
    times, values = np.tile(TIMES, 2), np.r_[decay(20), decay(10)]
    for label, names in [("dose", [5, 50]), ("Tier", [7, 9]), ("when", ["before", "after"])]:
        path = write(text(f"time_s,{label},a,c", times, np.repeat(names, 12), values, values))
        assert [part.name for part in expand([path])] == [f"{label}={name}" for name in names]
    unlabelled = load(write(text("time_s,a", times, values)))
    assert [warning.code for warning in unlabelled.warnings] == ["repeated_axis"]
    phases = load(write(text("time_s,phase,a", TIMES, np.repeat(["rest", "task"], 6), decay(9))))
    assert (phases.frames, phases.labels) == (12, ("a",))


def test_concentrations_in_two_units_are_brought_to_one(write):
    data = load(write("time_s,a (mM),c (µM)\n0,2.5,500\n1,2.0,1000\n"))
    assert (data.labels, data.samples.tolist()) == (("a", "c"), [[2.5, 0.5], [2.0, 1.0]])


def test_echo_times_that_must_be_milliseconds_are_doubted_until_they_are_given(write):
    data = load(write(text("TE,a", 30 + TIMES * 10, decay(20))))
    assert "probably in ms" in data.warnings[0]
    assert "implausible_times" in nmrdash.fit(data, model="decay").warning_codes
    assert not data.replace(times_s=data.times_s / 1e3).warnings


def test_each_sheet_of_a_workbook_is_an_experiment_with_its_own_kind_of_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Only a remark"])
    moments = {
        "clock": [dt.time(9, 0), dt.time(9, 0, 30)],
        "date": [dt.datetime(2024, 1, 1, 23, 59, 45), dt.datetime(2024, 1, 2, 0, 0, 15)],
        "elapsed": [dt.timedelta(hours=25), dt.timedelta(hours=25, seconds=30)],
    }
    for title, (first, second) in moments.items():
        sheet = book.create_sheet(title)
        for row in (["time", "a"], [first, 1.234], [second, "#DIV/0!"]):
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    parts = expand([tmp_path / "book.xlsx"])
    assert [part.name for part in parts] == list(moments)
    for data in map(load, parts):
        assert (data.times_s.tolist(), data.samples[0, 0], data.format) == ([0, 30], 1.234, "excel")
    with pytest.raises(InputError, match="has no part 'other'"):
        load(tmp_path / "book.xlsx/other")


def test_an_old_workbook(tmp_path):
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("one")
    for row, cells in enumerate([["time (min)", "a"], [0, 9.5], [2, 4.25]]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(str(tmp_path / "book.xls"))
    data = load(tmp_path / "book.xls")
    assert (data.times_s.tolist(), data.samples.ravel().tolist()) == ([0, 120], [9.5, 4.25])


@pytest.mark.parametrize(
    ("name", "page"), [("лактат", "cp1251"), ("乳酸", "gbk"), ("乳酸", "cp932")]
)
def test_names_in_an_unmarked_code_page_are_not_garbled_in_silence(write, name, page):
    assert "UTF-8" in load(write(text(f"time_s,{name}", TIMES, decay(9)).encode(page))).notes[0]
    with pytest.raises(InputError, match="code page"):
        parse_species(f"species,ppm,intensity\n{name},1.3,3\n".encode(page))


def test_a_faulty_species_table_beside_the_data_is_reported(write, tmp_path):
    write("species,ppm,intensity\nlactate,1.3,three\n", "species.csv")
    write(text("time_s,a", TIMES, decay(9)))
    faults = []
    assert find_species(tmp_path, faults) == ""
    assert len(faults) == 1 and "species.csv, line 2" in faults[0]


def test_a_row_of_units_that_are_not_known_is_no_header(write):
    data = load(write("Time,glucose,lactate\nmin,g per l,nmol/g wet weight\n0,9,1\n2,5,3\n"))
    assert (data.labels, data.times_s.tolist()) == (("glucose", "lactate"), [0, 120])


def test_spellings_of_a_name_and_a_stray_byte_make_no_new_species(write):
    rows = "t,species,area\n0,Lactât,9\n0,β,1\n1,lactât.,5\n1,β,2\n2,LACTÂT,3\n2,β,3\n"
    assert load(write(b"# \xff\n" + rows.encode())).labels == ("Lactât", "β")
