"""Text, TLE, ICGEM, space-weather, density and case files, as people save them."""

import csv
import datetime as dt
import io
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sgp4.api import Satrec
from sgp4.io import fix_checksum
from support import ISS

from symorb.base.errors import InputError
from symorb.bodies.weather import Weather
from symorb.io import text
from symorb.io.cases import read_cases
from symorb.io.density import read_density
from symorb.io.gravity_tables import read_gravity
from symorb.io.orbits.formats import is_recognised, read_orbit_file
from symorb.io.scenario_files import parse_toml, read_scenario_text
from symorb.io.space_weather import read_rows, read_space_weather

TLE = "ISS (ZARYA)\n" + "\n".join(ISS) + "\n"
ICGEM = """A small field
product_type gravity_field
modelname SMALL
earth_gravity_constant 0.3986004415E+15
radius 0.63781363D+07
max_degree 3
norm fully_normalized
end_of_head ======
gfc 0 0 1.0d0 0.0 0.0 0.0
gfc 2 0 -.484D-03 0.0 1e-11 0.0
gfc 2 1 -2e-10 1.4e-09 1e-11 1e-11
gfc 2 2 2.4e-06 -1.4e-06 1e-11 1e-11
gfc 3 0 9.6e-07 0.0 1e-11 0.0
gfc 3 1 2.0e-06 2.5e-07 1e-11 1e-11
gfc 3 2 9.0e-07 -6.2e-07 1e-11 1e-11
gfc 3 3 7.2e-07 1.41e-06 1e-11 1e-11
"""
C20 = "gfc 2 0 -.484D-03 0.0 1e-11 0.0"
WEATHER_CSV = """DATE,AP_AVG,F10.7_OBS,F10.7_ADJ,F10.7_DATA_TYPE,F10.7_OBS_CENTER81,F10.7_OBS_LAST81
2021-01-12,2,80.4,77.7,OBS,82.9,85.4
2021-01-13,7,81.5,78.8,OBS,82.7,85.6
2021-01-14,12,90.5,88.0,PRD,82.5,85.7
2021-02-01,,72.5,70.2,PRM,75.2,78.7
"""
WEATHER_FIXED = """DATATYPE CssiSpaceWeather
BEGIN OBSERVED
2021 01 12 2556 10  0  3  7  3  3 13  7  7  43   0   2   3   2   2   5   3   3   2 0.0 0  24  77.7 0  80.4  83.5  80.4  82.9  85.4
2021 01 13 2556 11  3  0  0  3  0  0  0  0   7   2   0   0   2   0   0   0   0   7 0.0 0  17  78.8 0  80.2  83.5  81.5  82.7  85.6
END OBSERVED
BEGIN DAILY_PREDICTED
2021 01 14 2556 12 27 27 27 27 27 27 27 27 216  12  12  12  12  12  12  12  12  12 0.7 3  91  88.0    80.0  83.6  90.5  82.5  85.7
END DAILY_PREDICTED
BEGIN MONTHLY_PREDICTED
2021 02 01 2557  3                                                                        11  70.2    73.4  76.7  72.5  75.2  78.7
END MONTHLY_PREDICTED
"""  # noqa: E501
WEATHER = [[7682, 80.4, 82.9, 2], [7683, 81.5, 82.7, 7], [7684, 90.5, 82.5, 12], [7702, 72.5, 75.2, math.nan]]
DENSITY = "altitude_km,density_kg_m3\n100,5.6e-7\n200.5,2.5e-10\n1000,3.6e-15\n"
PROFILE = ((100, 200.5, 1000), (5.6e-7, 2.5e-10, 3.6e-15))
CASES = "name,orbit.a_km,orbit.e,orbit.mean\nlow,6778.5,0.001,true\n007,42164,,FALSE\n"
MEMBERS = [
    {"name": "low", "orbit.a_km": 6778.5, "orbit.e": 0.001, "orbit.mean": True},
    {"name": "007", "orbit.a_km": 42164, "orbit.mean": False},
]


def daily_rows(path):
    rows, last_observed_day = read_rows(path)
    return rows[:, :4], last_observed_day


def profile_of(path):
    profile = read_density(path)
    return profile.heights_km, profile.densities_kg_m3


def cases_of(path):
    return list(read_cases(path))


def field_of(path):
    field = read_gravity(path).at(0)
    return field.mu_km3_s2, round(field.radius_km, 9), *field.coefficients[[2, 3], [0, 3]] + 0, field.notes


# A sample, its reader, and what the sample says.
SAMPLES = {
    "tle": (TLE, lambda path: read_orbit_file(path).state[:3].round(3), [5375.466, 3892.959, -1406.090]),
    "icgem": (ICGEM, field_of, (398600.4415, 6378.1363, -0.484e-3, 7.2e-7 - 1.41e-6j, ())),
    "weather_csv": (WEATHER_CSV, daily_rows, (WEATHER, 7683)),
    "weather_fixed": (WEATHER_FIXED, daily_rows, (WEATHER, 7683)),
    "density": (DENSITY, profile_of, PROFILE),
    "cases": (CASES, cases_of, MEMBERS),
    "toml": (
        "[orbit]\na_km = 7e3\n",
        lambda path: parse_toml(read_scenario_text(text.TextFile(path)), path),
        {"orbit": {"a_km": 7000}},
    ),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("readers") / "input.txt"

    def saved(content, encoding="utf-8"):
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return saved


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1251"])
def test_however_it_was_saved(saved, kind, encoding):
    sample, read, expected = SAMPLES[kind]
    for ending in ("\n", "\r", "  \r\n\r\n"):
        content = ("# " + "Комментарий" * 20 + "\n" + sample).replace("\n", ending)
        np.testing.assert_equal(read(saved(content, encoding)), expected)


@pytest.mark.parametrize("kind", [kind for kind in SAMPLES if kind not in ("cases", "toml")])
def test_other_letter_case(saved, kind):
    sample, read, expected = SAMPLES[kind]
    for content in (sample.lower(), sample.upper()):
        np.testing.assert_equal(read(saved(content)), expected)


def _european(sample, delimiter=";"):
    header, body = sample.replace(",", delimiter).split("\n", 1)
    return f"{header}\n{body.replace('.', ',')}"


SPREADSHEETS = {
    "semicolons": lambda sample: sample.replace(",", ";"),
    "decimal_commas": _european,
    "tabs": lambda sample: _european(sample, "\t"),
    "quoted": lambda sample: re.sub(r"[^;\n]+", r'"\g<0>"', _european(sample)).replace(";", ","),
    "empty_rows": lambda sample: sample.replace("\n", "\n,,,\n"),
    "empty_column": lambda sample: sample.replace("\n", ",\n"),
    "titles": lambda sample: "My table\nfrom March, 2024\nby me\ndraft\n\n" + _european(sample),
    "sep": lambda sample: "sep=;\n" + _european(sample),
    "spaces": lambda sample: sample.replace(",", " , "),
}


@pytest.mark.parametrize("kind", ["weather_csv", "density", "cases"])
@pytest.mark.parametrize("dialect", SPREADSHEETS)
def test_as_spreadsheets_save_it(saved, kind, dialect):
    sample, read, expected = SAMPLES[kind]
    np.testing.assert_equal(read(saved(SPREADSHEETS[dialect](sample))), expected)


@pytest.mark.parametrize(
    ("kind", "old", "new", "cause"),
    [
        ("tle", "51.6406", "51.6407", "checksum is 5 but the digits give 6"),
        ("tle", "18090.58626157", "18090.5862657", "69 characters in fixed columns"),
        ("tle", ISS[1], ISS[1][:20], "69 characters in fixed columns"),
        ("tle", ISS[1], ISS[1] + "\n" + ISS[0][:20], "line 1 of an element set stands alone"),
        ("tle", ISS[0], fix_checksum(ISS[0].replace("25544", "25545")), "different catalogue numbers"),
        ("tle", ISS[0], fix_checksum(ISS[0].replace("18090", "18400")), "day 400"),
        ("tle", ISS[0], fix_checksum(ISS[0].replace("-4 0 ", "-4 4 ")), "SGP4-XP"),
        ("icgem", "0.63781363D+07", "6378.1363", "looks like kilometres"),
        ("icgem", "0.63781363D+07", "-1", "radius is -1"),
        ("icgem", "gravity_field", "topography", "product_type is 'topography'"),
        ("icgem", "fully_normalized", "schmidt", "norm is 'schmidt'"),
        ("icgem", "2.4e-06", "2,4e-06", "C is '2,4e-06'"),
        ("icgem", "gfc 2 2", "gfc 2 3", "order 3 is above the degree 2"),
        ("icgem", "gfc 2 2", "gfc 2 1", "given twice"),
        ("icgem", "gfc 2 2", "gcf 2 2", "unknown kind of row 'gcf'"),
        ("icgem", "gfc 2 2", "trnd 2 2", "must follow the gfct row"),
        ("icgem", "gfc 2 2", "acos 2 2", "its period"),
        ("icgem", "1.41e-06 1e-11 1e-11", "1.41", "last row is cut short"),
        ("weather_csv", "81.5,78.8,OBS,82.7,85.6", "81.5,78.8,OBS,8", "6 cells under 7 columns"),
        ("weather_csv", "81.5", "81,5", "8 cells under 7 columns"),
        ("weather_csv", "81.5", "n/a", "F10.7_OBS is 'n/a'"),
        ("weather_csv", ",7,", ",700,", "Ap from 0 to 400"),
        ("weather_csv", "2021-01-13", "2021-01-12", "given twice, first on line 2"),
        ("weather_csv", "2021-02-01", "2201-02-01", "at most 92 are bridged"),
        ("weather_csv", "2021-02-01", "02/01/2021", "can be swapped"),
        ("weather_fixed", "2556 11  3", "2556 11   ", "cut short or has gaps"),
        ("weather_fixed", WEATHER_FIXED.split("\n")[3][39:], "", "cut short or has gaps"),
        ("density", "altitude_km", "Altitude (metres)", "other units"),
        ("density", "density_kg_m3", "density_g_m3", "other units"),
        ("density", "density_kg_m3", "log10 density", "other units"),
        ("density", "altitude_km,density_kg_m3", "x [m],y", "other units"),
        ("density", "200.5", "#DIV/0!", "altitude is '#DIV/0!'"),
        ("density", "altitude_km,density_kg_m3\n100", "1O0", "altitude is '1O0'"),
        ("density", "200.5", "200,5", "more cells than named columns"),
        ("density", "200.5", "100", "two densities"),
        ("density", "2.5e-10", "-2.5e-10", "must be above zero"),
        ("density", "1000", '"1,000"', "decimals or thousands"),
        ("cases", "orbit.e", "eccentricity", "column 'eccentricity'"),
        ("cases", "orbit.e", "orbit.A_KM", "stand once"),
        ("cases", "6778.5", "6778,5", "5 cells under 4 columns"),
        ("cases", "6778.5", "6778.5.1", "orbit.a_km is '6778.5.1'"),
        ("toml", "7e3", "7000,5", "decimal point"),
    ],
    ids=lambda item: item[:16],
)
def test_refusals_give_file_line_and_cause(saved, kind, old, new, cause):
    sample, read, _ = SAMPLES[kind]
    line = (sample[: sample.index(old)] + new).count("\n") + 1
    with pytest.raises(InputError, match=rf"input\.txt, line {line}: .*{cause}"):
        read(saved(sample.replace(old, new, 1)))


@pytest.mark.parametrize(
    ("kind", "content", "cause"),
    [
        ("tle", b"PK\x03\x04\x14\x00\x00\x00\x08\x00", "not a text file, but a zip"),
        ("tle", b"\x1f\x8b\x08\x00", "gzip archive; unpack"),
        ("tle", ICGEM, "ICGEM gravity field"),
        ("tle", WEATHER_CSV, "space-weather table"),
        ("tle", "No GP data found", "no such object"),
        ("icgem", TLE, "no end_of_head"),
        ("icgem", ICGEM.replace("radius", "size"), "lacks radius"),
        ("icgem", ICGEM.partition("gfc 3 0")[0], "cut short"),
        ("weather_csv", DENSITY, "needs the columns DATE"),
        ("weather_fixed", WEATHER_FIXED.partition("END DAILY")[0], "DAILY_PREDICTED has no END"),
        ("density", DENSITY.replace("1000", "1000000"), "looks like metres"),
        ("density", DENSITY.replace("2.5e-10", "2.5"), "lost exponent"),
        ("density", "5.6e-7,100\n2.5e-10,200\n", "give the altitude first"),
        ("density", "100,5.6e-7\n", "at least two"),
        ("cases", 'orbit.a_km,name\n7000,"low\n8000,high\n', "quote on line 2 is never closed"),
        ("cases", "orbit.a_km\n", "no cases"),
    ],
    ids=lambda item: str(item)[:16],
)
def test_refusals_of_a_whole_file(saved, kind, content, cause):
    with pytest.raises(InputError, match=rf"input\.txt.*{cause}"):
        SAMPLES[kind][1](saved(content))


@pytest.mark.parametrize("kind", SAMPLES)
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused(saved, kind, data):
    sample, read, _ = SAMPLES[kind]
    start, length = data.draw(st.integers(0, len(sample))), data.draw(st.sampled_from([0, 1, 5, 1000]))
    try:
        read(saved(sample[:start] + data.draw(st.text('09-.,;e"# \n²', max_size=4)) + sample[start + length :]))
    except InputError as error:
        assert "input.txt" in str(error) and "\n" not in str(error)


def test_absent_and_oversize_files(tmp_path):
    for path in (tmp_path / "absent", tmp_path, Path("a\0b")):
        with pytest.raises(InputError, match="cannot read"):
            text.TextFile(path)
    with (tmp_path / "large").open("wb") as file:
        file.truncate(64 * 2**20 + 1)
    for read in (read_density, read_cases, read_rows):
        with pytest.raises(InputError, match="limit of 64 MB"):
            read(tmp_path / "large")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("Спутник", "cp1251"), ("ЛУЧ-5", "cp1251"), ("Météo", "cp1252"), ("Größe", "cp1252")),
        *(("ひまわり8号", "cp932"), ("天宫空间站", "gbk"), ("천리안", "cp949"), ("福爾摩沙衛星", "cp950")),
    ],
)
def test_a_legacy_code_page_is_kept_and_named(saved, name, encoding):
    message = read_orbit_file(saved(TLE.replace("ISS (ZARYA)", name), encoding))
    assert message.name == name
    assert f"read as {encoding}" in message.notes[0]


@pytest.mark.parametrize(
    ("paste", "is_checked"),
    [
        (lambda lines: "\n".join(" ".join(line.split()) for line in lines), True),
        (lambda lines: "\n".join("\t".join(line.split()) for line in lines), True),
        (lambda lines: "\n".join(f"> {line}".replace(" ", "\xa0") for line in lines), True),
        (lambda lines: "\n".join(f'    "{line}",' for line in lines), True),
        (lambda lines: "ISS " + " ".join(" ".join(lines).split()), True),
        (lambda lines: "\n".join(line[:68] for line in lines), False),
        (lambda lines: "\n".join(" ".join(line[:68].split()) for line in lines), False),
    ],
)
def test_a_tle_as_pasted(saved, paste, is_checked):
    message = read_orbit_file(saved(paste(ISS)))
    assert message.state[:3].round(3).tolist() == SAMPLES["tle"][2]
    assert (message.designator, bool(message.notes)) == ("1998-067A", not is_checked)


def test_a_column_settles_its_dates_and_remarks_and_totals_are_no_cases(saved):
    content = "name,orbit.a_km,orbit.epoch,Remarks\nA,7000,14/02/2026,ok\nB,7100.5,04/03/2026 12:30,\nTotal,14100.5,,\n"
    cases = read_cases(saved(content))
    assert [case["orbit.epoch"] for case in cases] == ["14/02/2026", "2026-03-04 12:30"]
    assert cases.keys == ["name", "orbit.a_km", "orbit.epoch"]
    assert "'Remarks' is no key" in cases.notes[0] and "Line 4 sums up" in cases.notes[1]
    assert len(read_cases(saved(content.replace("14100.5", "7300")))) == 3


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers(value):
    assert text.number(repr(value), "x") == text.number(f" {value:+.16E} ".replace("E", "D"), "x") == value


@pytest.mark.parametrize("word", ["", "nan", "inf", "1e999", "1_000", "0x10", "1e", "1" * 100_000 + "x"], ids=len)
def test_what_is_no_number(word):
    with pytest.raises(InputError, match="finite number"):
        text.number(word, "x")


def element_set(name="", number="25544", epoch="18090.58626157"):
    lines = [fix_checksum(line.replace("25544", number).replace("18090.58626157", epoch)) for line in ISS]
    return "\n".join([name, *lines, ""])


@pytest.mark.parametrize(
    ("field", "utc"),
    [
        ("18090.58626157", "2018-03-31T14:04:12.999648Z"),
        ("57277.50000000", "1957-10-04T12:00:00.000000Z"),
        ("56  1.25000000", "2056-01-01T06:00:00.000000Z"),
        ("16366.75000000", "2016-12-31T18:00:00.000000Z"),  # a day of 86401 s
    ],
)
def test_the_epoch_of_a_tle(saved, field, utc):
    assert str(read_orbit_file(saved(element_set(epoch=field))).epoch) == utc


@given(
    st.lists(st.floats(0, 359.9), min_size=4, max_size=4),
    st.integers(0, 500_000),
    st.floats(0.9, 14),
    st.sampled_from([" 31800-4", "-11606-4", " 00000+0", "+12345-2"]),
)
def test_a_tle_gives_the_state_of_sgp4(saved, angles, eccentricity, motion, b_star):
    i, node, perigee, anomaly = angles
    second = f"2 25544 {i / 2:8.4f} {node:8.4f} {eccentricity:07d} {perigee:8.4f} {anomaly:8.4f} {motion:11.8f}10644"
    lines = [fix_checksum(line) for line in (ISS[0].replace(" 31800-4", b_star), second)]
    satellite = Satrec.twoline2rv(*lines)
    _, position, velocity = satellite.sgp4_tsince(0)
    message = read_orbit_file(saved("\n".join(lines)))
    collapsed = read_orbit_file(saved("\n".join(" ".join(line.split()) for line in lines)))
    assert collapsed.state.tolist() == message.state.tolist()
    np.testing.assert_allclose(message.state, [*position, *velocity], rtol=0, atol=1e-6)
    assert message.drag_m2_kg == pytest.approx(12.741621 * satellite.bstar, rel=1e-5)


def test_a_catalogue(saved):
    content = (
        element_set("0 ISS (ZARYA)", epoch="02001.00000000")
        + element_set("OLD NAME", epoch="99001.00000000")
        + element_set("1 KUNS", "00005")
        + element_set("DEB", "A0001")
        + element_set("DEB", "00007")
    )
    path = saved(content)
    assert is_recognised(text.TextFile(path))
    for wanted in ("iss  (zarya)", "ISS", "old name", 25544):
        message = read_orbit_file(path, wanted)
        assert str(message.epoch).startswith("2002-01-01") and message.designator == "1998-067A"
        assert "newest of the object's 2" in message.notes[0]
    assert [read_orbit_file(path, wanted).name for wanted in (5, "00005", 100001, "a0001")] == 2 * ["1 KUNS"] + 2 * [
        "DEB"
    ]
    for wanted, cause in (
        (None, "4 objects fit"),
        ("DEB", "2 objects fit"),
        ("1 KUN", "nearest valid one is '1 KUNS'"),
    ):
        with pytest.raises(InputError, match=cause):
            read_orbit_file(path, wanted)


def test_unnormalised_coefficients(saved):
    field = read_gravity(saved(ICGEM.replace("fully_normalized", "unnormalized"))).at(0)
    assert field.coefficients[2, 0] == pytest.approx(-0.484e-3 / math.sqrt(5), rel=1e-14, abs=0)
    assert field.coefficients[2, 2] == pytest.approx((2.4e-6 + 1.4e-6j) / math.sqrt(5 / 12), rel=1e-14, abs=0)


def test_a_field_sorted_by_order_and_cut_short(saved):
    lines = ICGEM.splitlines()
    ordered = lines[:8] + sorted(lines[8:], key=lambda row: row.split()[2])
    assert field_of(saved("\n".join(ordered))) == SAMPLES["icgem"][2]
    with pytest.raises(InputError, match="cut short"):
        read_gravity(saved("\n".join(ordered[:-2])))
    (note,) = read_gravity(saved("\n".join(ordered[:-1]))).at(0).notes
    assert "lacks 1 of its terms, the first of degree 3 and order 3" in note


def test_time_variable_terms_of_version_1(saved):
    rows = "gfct 2 0 1e-3 0 0 0 20000101\ntrnd 2 0 1e-4 0 0 0\nacos 2 0 1e-5 0 0 0 0.5\nasin 2 0 1e-6 0 0 0 1.0 annual"
    field = read_gravity(saved(ICGEM.replace(C20, rows))).at(2.25 * 365.25)
    assert field.coefficients[2, 0] == pytest.approx(1e-3 + 2.25e-4 - 1e-5 + 1e-6, abs=1e-15)


def test_time_variable_terms_of_version_2(saved):
    rows = (
        "gfct 2 0 1e-3 0 0 0 20000101.0000 20000111.1200\n"
        "gfct 2 0 2e-3 0 0 0 20000111.1200 20000121.0000\n"
        "trnd 2 0 365.25e-6 0 0 0 20000111.1200 20000121.0000\n"
        "gfct 2 0 3e-3 0 0 0 20000301.0000 20000401.0000"
    )
    file = read_gravity(saved("format icgem2.0\n" + ICGEM.replace(C20, rows)))
    for day, value, is_valid in ((10.4, 1e-3, True), (12.5, 2.002e-3, True), (-5, 1e-3, False), (55, 3e-3, False)):
        assert file.at(day).coefficients[2, 0] == pytest.approx(value, abs=1e-15)
        assert any("outside the validity" in note for note in file.at(day).notes) != is_valid


@pytest.mark.parametrize("spelling", ["%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%Y-%m-%d 00:00:00"])
def test_dates_of_space_weather(saved, spelling):
    content = re.sub(r"2021-..-..", lambda day: dt.date.fromisoformat(day[0]).strftime(spelling), WEATHER_CSV)
    np.testing.assert_equal(daily_rows(saved(content))[0], WEATHER)


def test_weather_is_yesterdays_flux_and_forecasts_are_bridged(saved):
    weather = Weather(read_space_weather(saved(WEATHER_CSV)))
    np.testing.assert_allclose(weather.on(np.array([7683.0, 7694.0])).T, [[80.4, 82.7, 7], [81.5, 78.444444, 13]])
    assert weather.assumptions(7682, 7683.5) == []
    assert "after 2021-01-13 is a forecast" in weather.assumptions(7682, 7690)[0]
    notes = " ".join(weather.assumptions(7682, 7800))
    assert "covers 2021-01-12 to 2021-02-01" in notes and "after 2021-01-13 is a forecast" in notes


def test_the_built_in_weather():
    def on(date, part=0.0):
        return Weather().on(np.array([(dt.date.fromisoformat(date) - dt.date(2000, 1, 1)).days + part]))[:, 0]

    assert on("1957-10-02", 0.5).tolist() == [269.3, 267.4, 12]
    assert 80 < on("2005-09-10")[0] < 130  # the day before has a radio burst of 707.6
    assert 60 < on("2100-01-01")[0] < 300
    assert "repeats the table's last eleven years" in " ".join(Weather().assumptions(36500, 36501))


@pytest.mark.parametrize(
    "content",
    [
        "1e2,5.6e-7\n1000,3.6e-15\n200.5,2.5e-10\n",
        "My air\n100 5.6e-7\n200.5 2.5e-10\n1000 3.6D-15\n",
        "Height (km)  Density (kg/m3)\n100 5.6e-7\n200.5 2.5e-10\n1000 3.6e-15\n",
        "T,rho,h\n195,5.6e-7,100\n855,2.5e-10,200.5\n1000,3.6e-15,1000\n",
        "Density of the air, by altitude\n" + DENSITY,
        DENSITY.replace("\n", "\nkm,kg/m^3\n", 1),
        "Высота, км;Плотность, кг/м3\n100;5,6E-07\n200,5;2,5E-10\n1 000;3,6E-15\n",
    ],
    ids=range(7),
)
def test_layouts_of_a_density_table(saved, content):
    assert profile_of(saved(content)) == PROFILE


def test_keys_of_cases_take_any_letter_case_but_parameters_keep_theirs(saved):
    assert cases_of(saved("Orbit.A_km,Force.1.Parameters.K\n7000,2\n")) == [
        {"orbit.a_km": 7000, "force.1.parameters.K": 2}
    ]


@given(
    st.lists(st.tuples(st.from_regex(r'[a-z][a-z,;" ]{0,6}[a-z]', fullmatch=True), st.floats(-1e9, 1e9)), min_size=1),
    st.sampled_from(",;\t"),
)
def test_cases_come_back_from_a_csv_writer(saved, rows, delimiter):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter).writerows([("name", "orbit.a_km"), *rows])
    assert cases_of(saved(buffer.getvalue())) == [{"name": name, "orbit.a_km": value} for name, value in rows]


def test_three_hourly_ap_is_read_where_a_file_has_it(saved):
    days = np.array([7682.7, 7683.0, 7702.5])
    assert list(Weather(read_space_weather(saved(WEATHER_FIXED))).three_hourly_ap(days)) == [5, 2, 13]
    columns = ",".join(f"AP{n}" for n in range(1, 9))
    content = f"DATE,AP_AVG,F10.7_OBS,F10.7_OBS_CENTER81,{columns}\n2021-01-12,2,80,82,0,2,3,4,5,6,7,9\n"
    assert list(Weather(read_space_weather(saved(content))).three_hourly_ap(days[:1])) == [6]
    assert Weather(read_space_weather(saved(WEATHER_CSV))).lacks_three_hourly_ap(days[:1])
