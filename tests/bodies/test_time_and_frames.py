"""Time scales, spellings of dates, and frames, against published figures."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from symorb.base.errors import InputError
from symorb.bodies import frames, orientation
from symorb.bodies.time import Epoch, is_day_first, parse_date

# The worked example of Vallado, "Fundamentals of Astrodynamics and Applications", and of AIAA 2006-6753.
VALLADO_EPOCH = "2004-04-06T07:51:28.386009"
VALLADO = {
    "itrf": [-1033.4793830, 7901.2952754, 6380.3565958, -3.225636520, -2.872451450, 5.531924446],
    "teme": [5094.18016210, 6127.64465950, 6380.34453270, -4.746131487, 0.785818041, 5.531931288],
    "tod": [5094.5162030, 6127.3652784, 6380.3445327, -4.746088385, 0.786078324, 5.531931288],
    "gcrf": [5102.508958, 6123.011401, 6378.136928, -4.74322016, 0.79053650, 5.53375573],
}


@pytest.mark.parametrize(
    ("day", "tai_minus_utc"),
    [("1972-01-01", 10), ("1980-01-06", 19), ("1999-01-01", 32), ("2016-12-31", 36), ("2017-01-01", 37)],
)
def test_offsets_of_the_scales(day, tai_minus_utc):
    utc = Epoch.parse(day)
    ahead = {"TAI": tai_minus_utc, "TT": tai_minus_utc + 32.184, "GPS": tai_minus_utc - 19}
    for scale, seconds in ahead.items():
        assert utc - Epoch.parse(f"{day}T00:00:00 {scale}") == pytest.approx(seconds, abs=1e-9)
        assert utc - Epoch.parse(day, scale.lower()) == pytest.approx(seconds, abs=1e-9)
        clock = dt.datetime.fromisoformat(day) + dt.timedelta(seconds=seconds)
        assert utc.isoformat(scale, 3) == clock.isoformat(timespec="milliseconds")


def test_j2000():
    epoch = Epoch.parse("2000-01-01T11:58:55.816Z")
    assert sum(epoch.julian("TT")) == pytest.approx(2451545.0, abs=1e-9)


def test_a_leap_second_is_counted_read_and_written():
    before = Epoch.parse("2016-12-31T23:59:59")
    assert Epoch.parse("2017-01-01") - before == pytest.approx(2, abs=1e-9)
    assert str(before + 1.5) == "2016-12-31T23:59:60.500000Z"
    for text in ("2016-12-31T23:59:60.5", "2017-01-01T02:59:60.5+03:00"):
        assert Epoch.parse(text) - before == pytest.approx(1.5, abs=1e-9)


@pytest.mark.parametrize("text", ["2017-12-31T23:59:60", "2016-12-31T12:00:60", "2016-12-31T23:59:60 TAI"])
def test_a_second_that_never_was_is_refused(text):
    with pytest.raises(InputError, match="no such second"):
        Epoch.parse(text)


@pytest.mark.parametrize(
    "when",
    [
        "2024-03-21T15:30:00",
        " 2024-03-21  15:30 ",
        "2024-03-21t15:30:00,0z",
        "2024-03-21 15:30:00 utc",
        "2024-03-21T18:30:00+03:00",
        "2024-03-21T10:30:00-0500",
        "2024-03-22T01:00+09:30",
        "2024-03-21 18:30 UTC+3",
        "2024-081T15:30:00",
        "20240321T153000Z",
        "2024/3/21 15:30",
        "21.03.2024 15:30",
        "21/03/2024 15:30",
        "3/21/2024 3:30 PM",
        "21 Mar 2024 15:30:00.000",
        "21-MAR-2024 15:30",
        "March 21st, 2024, 3:30pm",
        "Thu, 21 Mar 2024 15:30:00 GMT",
        dt.datetime(2024, 3, 21, 15, 30),
        dt.datetime(2024, 3, 21, 18, 30, tzinfo=dt.timezone(dt.timedelta(hours=3))),
    ],
    ids=str,
)
def test_usual_spellings(when):
    assert str(Epoch.parse(when)) == "2024-03-21T15:30:00.000000Z"


@pytest.mark.parametrize(
    "when",
    [
        *("", "soon", "2023-02-29", "2023-366", "2024-13-01", "21.03.24", "45352", "1 2 May 2024", 2460370.5),
        *("2024.123", "2024-03.5", "2024-003.5", "-2024-03-21"),
        *("2024-03-21 25:00", "2024-03-21 15:30 AM", "2024-03-21T12:00+25:00", "2024-03-21T12:00+03:75"),
        "2024-03-21T12:00:00." + "0" * 100 + " TAI",
    ],
    ids=lambda when: str(when)[:24],
)
def test_what_is_no_date_is_refused(when):
    with pytest.raises(InputError, match="not a date; write it as"):
        Epoch.parse(when)


def test_a_day_and_a_month_that_can_be_swapped_are_not_guessed():
    with pytest.raises(InputError, match="can be swapped"):
        Epoch.parse("01/02/2024")
    assert parse_date("01.02.2024") == dt.date(2024, 2, 1)
    assert parse_date("01/02/2024", is_day_first(["01/02/2024", "13/02/2024"])) == dt.date(2024, 2, 1)
    assert parse_date("01/02/2024", is_day_first(["01/02/2024", "01/13/2024"])) == dt.date(2024, 1, 2)
    assert is_day_first(["13/02/2024", "01/13/2024"]) is None


@pytest.mark.parametrize("scale", ["GMST", "MSK"])
def test_other_scales_are_refused_by_name(scale):
    with pytest.raises(InputError, match=f"time scale '{scale}' is not supported"):
        Epoch.parse(f"2024-03-21T12:00:00 {scale}")


MOMENTS = st.datetimes(dt.datetime(1972, 1, 1), dt.datetime(2300, 1, 1))


@given(MOMENTS, st.sampled_from(["%Y-%m-%dT", "%Y-%jT", "%d.%m.%Y ", "%Y/%m/%d ", "%Y%m%dT"]))
def test_a_moment_comes_back_from_any_spelling(moment, spelling):
    epoch = Epoch.parse(moment.strftime(spelling + "%H:%M:%S.%f"))
    assert epoch.isoformat() == moment.isoformat(timespec="microseconds")


@given(MOMENTS, MOMENTS, st.sampled_from(["TAI", "TT", "GPS"]))
def test_the_uniform_scales_follow_the_calendar(first, second, scale):
    seconds = (second - first).total_seconds()
    assert Epoch.parse(second, scale) - Epoch.parse(first, scale) == pytest.approx(seconds, abs=4e-6)
    assert (Epoch.parse(first, scale) + seconds) - Epoch.parse(second, scale) == pytest.approx(0, abs=4e-6)


@given(st.text("0123456789-/.:, TZ+apm", max_size=25) | st.text(max_size=25))
def test_any_text_is_a_date_or_is_refused(text):
    try:
        epoch = Epoch.parse(text)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert Epoch.parse(str(epoch)) - epoch == pytest.approx(0, abs=1e-6)


# The example holds UT1 at its value of midnight, and its equinox is that of the IAU 1976/80 theory.
@pytest.mark.parametrize(("frame", "metres"), [("itrf", 0.4), ("teme", 0.1), ("tod", 2.5)])
def test_frames_against_vallado(frame, metres):
    state = orientation.to_gcrf(frame, Epoch.parse(VALLADO_EPOCH)) @ VALLADO[frame]
    assert np.linalg.norm(state[:3] - VALLADO["gcrf"][:3]) < metres * 1e-3
    assert np.linalg.norm(state[3:] - VALLADO["gcrf"][3:]) < metres * 2e-6


def test_eme2000_is_off_by_the_frame_bias_of_the_iers_conventions():
    xi, eta, alpha = np.radians(np.array([-16.617, -6.8192, -14.6]) / 3.6e6)
    from_gcrf = [[1, alpha, -xi], [-alpha, 1, -eta], [xi, eta, 1]]
    turn = orientation.to_gcrf("eme2000", Epoch.parse(VALLADO_EPOCH))
    np.testing.assert_allclose(turn, np.kron(np.eye(2), np.transpose(from_gcrf)), rtol=0, atol=2e-12)


def test_a_point_on_the_ground_moves_as_its_positions_say():
    epoch, ground = Epoch.parse("2016-12-31T23:59:60"), np.array([4000.0, 3000.0, 3900.0, 0, 0, 0])
    before, now, after = (orientation.to_gcrf("itrf", epoch + seconds) @ ground for seconds in (-2, 0, 2))
    np.testing.assert_allclose((after - before)[:3] / 4, now[3:], rtol=0, atol=2e-8)


@pytest.mark.parametrize(("day", "word"), [("1958-01-01", "Before"), ("2200-01-01", "After")])
def test_dates_past_the_tables_work_with_the_assumption_stated(day, word):
    epoch = Epoch.parse(day)
    (note,) = orientation.assumptions(epoch, epoch)
    assert note.startswith(word) and "UT1" in note
    assert str(epoch) == f"{day}T00:00:00.000000Z"
    # The sidereal time of 1982, with UT1 = UTC, is the angle from TEME to the ground.
    centuries = (dt.datetime.fromisoformat(day) - dt.datetime(2000, 1, 1, 12)) / dt.timedelta(36525)
    sidereal_s = 24110.54841 + 8640184.812866 * centuries + 0.093104 * centuries**2
    greenwich = np.linalg.solve(orientation.to_gcrf("teme", epoch), orientation.to_gcrf("itrf", epoch))[:2, 0]
    angle = 2 * np.pi * sidereal_s / 86400
    assert np.linalg.norm(greenwich - [np.cos(angle), np.sin(angle)]) < 2 * np.pi * 0.9 / 86400


def test_nothing_is_assumed_within_the_tables():
    assert orientation.assumptions(Epoch.parse("1980-01-01"), Epoch.parse("2020-01-01")) == []


def test_names_of_frames():
    names = {
        "GCRF": "gcrf",
        "ICRF": "gcrf",
        " J2000 ": "eme2000",
        "Teme": "teme",
        "ITRF-97": "itrf",
        "ITRF2014": "itrf",
    }
    assert {name: frames.frame_name(name) for name in names} == names
    for name in ("GSE", "B1950"):
        with pytest.raises(InputError, match=f"frame '{name}' is not supported"):
            frames.frame_name(name)
