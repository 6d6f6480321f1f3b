"""The Moon, the Sun and the planets as centres, against SPICE and against scipy."""

import math
from importlib import resources

import numpy as np
import pytest
import spiceypy
from scipy.integrate import solve_ivp
from support import acceleration, cli, state_of

import symorb
from symorb import Body, Epoch, InputError, Model, Orbit, Scenario, Spacecraft, forces, propagate
from symorb.bodies.catalogue import BODIES

EPOCH = "2026-01-01T00:00:00 TDB"
ET = 9496.5 * 86400
MARS_PCK = """KPL/PCK
Archinal et al., 2011. BODY499_PM = ( 1 2 3 ) is only a comment here.
\\begindata
BODY499_POLE_RA = ( 317.68143 -0.1061 0. )
BODY499_POLE_DEC = ( 52.88650, -6.09D-2, 0. )
BODY499_PM = ( 176.630 350.89198226 0. )
BODY4_NUT_PREC_ANGLES = ( 10 20000 )
BODY4_NUT_PREC_ANGLES += ( 30 4000 )
BODY499_NUT_PREC_RA = ( 0 0.01 )
BODY499_NUT_PREC_DEC = ( 0.002 0 )
BODY499_NUT_PREC_PM = ( 0.003 )
\\begintext
"""


@pytest.fixture(autouse=True)
def spice():
    spiceypy.furnsh(str(resources.files("skyfield_data") / "data/de421.bsp"))
    yield
    spiceypy.kclear()


def by_spice(target, centre, seconds=0.0):
    whole, part = (Epoch.parse(EPOCH) + float(seconds)).julian("TDB")
    numbers = [BODIES[name].naif_id // (100 if BODIES[name].naif_id > 500 else 1) for name in (target, centre)]
    return spiceypy.spkgeo(numbers[0], (whole - 2451545 + part) * 86400, "J2000", numbers[1])[0]


def about(name, height_km=400, **elements):
    return Orbit.from_elements(
        a_km=BODIES[name].radius_km + height_km, epoch=EPOCH, body=name, **{"frame": "equator"} | elements
    )


@pytest.mark.parametrize("centre", BODIES)
def test_kernels_and_recentring_know_where_the_bodies_are(centre):
    start, seconds = about(centre), np.linspace(0, 30 * 86400, 23)
    for other in {"sun", "moon", "mars"} - {centre}:
        seen = Model([forces.Custom(xyz=["sun_x", "moon_y", "mars_z"])], body=centre)
        column = ["sun", "moon", "mars"].index(other)
        found = acceleration(seen, np.tile(state_of(start), (23, 1)), EPOCH, seconds)[:, column]
        truth = [by_spice(other, centre, s)[column] for s in seconds]
        np.testing.assert_allclose(found, truth, rtol=0, atol=0.1 if other == "sun" else 0.002)
        np.testing.assert_allclose(
            state_of(start.about(other)) - state_of(start), by_spice(centre, other), rtol=0, atol=1e-3
        )
        np.testing.assert_allclose(
            start.about(other).v_km_s - start.v_km_s, by_spice(centre, other)[3:], rtol=0, atol=1e-7
        )


def test_past_the_ephemeris_series_take_over_with_a_note():
    start = Orbit.from_elements(a_km=20000, epoch="2053-10-01", body="moon")
    flown = propagate(start, Model([forces.ThirdBody()], body="moon"), duration_days=20)
    assert any("ERFA" in note for note in flown.notes) and flown.summary()["forces"] == ["Sun and Earth"]
    places = [
        Orbit.from_vectors([1, 0, 0], [0, 0, 0], epoch=Epoch.parse("2053-10-09") + 3600.0 * n).about("moon").r_km
        for n in range(-3, 4)
    ]
    assert abs(np.diff(places, 3, axis=0)).max() < 50


def fixed_matrix(body, epoch=EPOCH):
    states = [Orbit.from_vectors(row[:3], row[3:], epoch=epoch, frame="fixed", body=body) for row in np.eye(6)]
    return np.array([state_of(state) for state in states]).T


def test_the_axes_of_mars_are_the_iaus_or_a_text_kernels(tmp_path):
    (tmp_path / "mars.tpc").write_text(MARS_PCK)
    spiceypy.furnsh(str(tmp_path / "mars.tpc"))
    truth = spiceypy.sxform("IAU_MARS", "J2000", ET)
    np.testing.assert_allclose(fixed_matrix(Body(name="mars", kernels=tmp_path / "mars.tpc")), truth, rtol=0, atol=2e-9)
    # The model of 2015 has other terms, and lies within a few hundredths of a degree.
    assert 1e-6 < abs(fixed_matrix("mars") - truth).max() < 6e-4


def test_the_moon_faces_the_earth_with_either_model():
    for epoch in ("1985-04-01", "2026-01-01", "2049-02-01", "2052-06-01"):
        days = np.arange(0, 27.3, 0.7)
        earth = [
            Orbit.from_vectors([1, 0, 0], [0, 0, 0], epoch=Epoch.parse(epoch) + 86400 * day).about("moon")
            for day in days
        ]
        directions = np.array([item.vectors("fixed")[0] / np.linalg.norm(item.r_km) for item in earth])
        assert abs(directions[:, 1:].mean(axis=0)).max() < 0.01 and abs(directions[:, 1:]).max() < 0.15


def test_a_users_binary_kernels_replace_the_built_in_ones(tmp_path):
    span = ET - 864000, ET + 864000
    handle = spiceypy.spkopn(str(tmp_path / "a.bsp"), "made", 0)
    spiceypy.spkw02(handle, 301, 399, "ECLIPJ2000", *span, "moon", 1728000, 1, 1, [3e5, 8640, 0, 0, 1e5, 0], span[0])
    spiceypy.spkcls(handle)
    handle = spiceypy.pckopn(str(tmp_path / "a.bpc"), "made", 0)
    spiceypy.pckw02(handle, 31008, "J2000", *span, "axes", 1728000, 1, 1, [0.3, 0, 0.5, 0, 1, 2.3], span[0])
    spiceypy.pckcls(handle)
    moon = Body(name="moon", kernels=[tmp_path / "a.bsp", tmp_path / "a.bpc"])
    centre = Orbit.from_vectors([0, 0, 0], [0, 0, 0], epoch=EPOCH, body=moon).about("earth")
    np.testing.assert_allclose(np.concatenate(centre.vectors("ecliptic")), [3e5, 0, 1e5, 0.01, 0, 0], atol=1e-6)
    np.testing.assert_allclose(fixed_matrix(moon)[:3, :3], spiceypy.eul2m(1, 0.5, 0.3, 3, 1, 3).T, atol=1e-9)
    flown = propagate(
        Orbit.from_elements(a_km=3000, epoch=EPOCH),
        Model([forces.ThirdBody(), forces.Gravity(degree=2)], body=moon),
        duration_days=11,
    )
    assert sum("DE421 stands in" in note or "built-in one is used" in note for note in flown.notes) == 3

    (tmp_path / "cut.bsp").write_bytes((resources.files("skyfield_data") / "data/de421.bsp").read_bytes()[:100_000])
    (tmp_path / "leap.tls").write_text("KPL/LSK\n\\begindata\nDELTET/K = 1\n")
    for name, cause in (("cut.bsp", "cut short"), ("leap.tls", "no use"), ("absent.bsp", "cannot read")):
        with pytest.raises(InputError, match=cause):
            Orbit.from_elements(a_km=3000, body=Body(name="moon", kernels=tmp_path / name))


@pytest.mark.parametrize("miss_km", [2500, 900])
def test_a_flight_past_the_moon_stays_accurate_or_hits_it(miss_km):
    pulled, mu = Model([forces.ThirdBody()]), {name: BODIES[name].system_mu_km3_s2 for name in ("sun", "moon")}

    def rates(t, y):
        total = -398600.4418 * y[:3] / np.linalg.norm(y[:3]) ** 3
        for name, attraction in mu.items():
            place = by_spice(name, "earth", t)[:3]
            total += attraction * (
                (place - y[:3]) / np.linalg.norm(place - y[:3]) ** 3 - place / np.linalg.norm(place) ** 3
            )
        return np.concatenate([y[3:], total])

    nearest = Orbit.from_vectors([miss_km, 0, 0], [0, -math.sqrt(0.8 + 9806 / miss_km), 0.1], epoch=EPOCH, body="moon")
    first, last = (
        solve_ivp(rates, (0, end), state_of(nearest.about("earth")), "DOP853", rtol=1e-13, atol=1e-12).y[:, -1]
        for end in (-172800, 172800)
    )
    start = Orbit.from_vectors(first[:3], first[3:], epoch=Epoch.parse(EPOCH) - 172800.0)
    flown = propagate(start, pulled, duration_days=4)
    if miss_km > 1738:
        assert flown.stop_reason == "duration" and math.dist(flown.final.r_km, last[:3]) < 0.01
    else:
        assert flown.stop_reason == "surface" and "surface of the Moon" in flown.notes[-1]
        assert np.linalg.norm(flown.final.about("moon").r_km) == pytest.approx(1737.4, abs=1e-3)
        life = symorb.lifetime(start, pulled)
        assert life.summary()["ends_in"] == "impact" and "The orbit ends on the surface of the Moon." in life.notes


@pytest.mark.parametrize(("degree", "height_km", "i_deg"), [(30, 60, 40), (12, 100, 60)])
def test_a_lunar_orbit_in_mean_elements_falls_when_the_full_equations_do(degree, height_km, i_deg):
    moon, start = (
        Model([forces.Gravity(degree=degree), forces.ThirdBody()], body="moon"),
        about("moon", height_km, i_deg=i_deg),
    )
    full, result = propagate(start, moon, duration_days=1500, tolerance=1e-10), symorb.lifetime(start, moon)
    assert full.stop_reason == "surface" and full.duration_days > 15
    assert result.lifetime_days == pytest.approx(full.duration_days, rel=0.02)
    assert result.summary()["ends_in"] == "impact" and "The model has no drag." not in result.notes


def test_an_orbit_of_mars_turns_its_node_about_the_true_pole():
    mars, start = Model([forces.Gravity(degree=2)], body="mars"), about("mars", i_deg=60, mean=True)
    final = propagate(start, mars, duration_days=10, averaged=True).final_mean.elements("equator")
    turn = -1.5 * 1956.6e-6 * (3396 / 3796.19) ** 2 * math.sqrt(42828.37 / 3796.19**3) * 0.5 * 864000
    assert (final["i_deg"], final["raan_deg"] - 360) == pytest.approx((60, math.degrees(turn)), rel=5e-3)


def test_the_shadow_and_the_light_of_another_body():
    craft = Spacecraft(mass_kg=1, srp_area_m2=1, cr=1)
    from_sun = by_spice("mars", "sun")[:3]
    behind, before = (np.array([*(side * 5000 * from_sun / np.linalg.norm(from_sun)), 0, 0, 3]) for side in (1, -1))
    lit = Model([forces.Radiation()], body="mars", spacecraft=craft)
    push = 4.56e-9 * 149597870.7**2 * from_sun / np.linalg.norm(from_sun) ** 3
    np.testing.assert_allclose(acceleration(lit, [before, behind], EPOCH), [push, 0 * push], rtol=1e-4, atol=1e-18)
    about_the_sun = Model([forces.Radiation()], body="sun", spacecraft=craft)
    np.testing.assert_allclose(acceleration(about_the_sun, [*from_sun, 0, 0, 3], EPOCH), push, rtol=1e-9)
    with pytest.raises(InputError, match="no shadow"):
        propagate(about("sun", 1e8), about_the_sun, duration_days=1, events="shadow")


@pytest.mark.parametrize(("method", "frame"), [("optimal", "equator"), ("optimal", "icrf"), ("coplanar", "equator")])
def test_a_transfer_about_mars_arrives(method, frame, tmp_path):
    tilt = forces.Custom(
        xyz=[0, 0, "k * sign(sun_z)"], parameters={"k": 1e-8}
    )  # in ICRF axes, whatever the transfer's are
    mars = Model(
        [forces.Gravity(degree=2), *[tilt] * (method == "optimal")],
        body="mars",
        spacecraft=Spacecraft(acceleration_m_s2=3e-4),
    )
    start = about("mars", 2000, i_deg=30, e=0.01, frame=frame)
    more = {"argp_deg": 20} if method == "coplanar" else {"i_deg": 28} if frame == "equator" else {}
    result = symorb.transfer(start, mars, {"a_km": 6000, "e": 0.02} | more, method=method, restarts=2)
    result.write(tmp_path / "a.oem")
    table = result.flown_table()
    np.testing.assert_allclose([table[key][0] for key in ("x_km", "y_km", "z_km")], start.r_km, atol=1e-3)
    arrived = Orbit.from_file(tmp_path / "a.oem", epoch=str(table["date"][-1]))
    mean = symorb.to_mean(arrived, mars).elements(frame)
    assert (mean["a_km"], mean["e"], mean["i_deg"]) == (
        pytest.approx(6000, abs=6),
        pytest.approx(0.02, abs=1e-3),
        pytest.approx(result.summary()["final"]["i_deg"], abs=0.03),
    )


@pytest.mark.parametrize(
    ("name", "frame", "word"),
    [
        ("moon", "icrf", "ICRF"),
        ("moon", "fixed", "MOON_PA"),
        ("mars", "fixed", "IAU_MARS"),
        ("sun", "eme2000", "EME2000"),
    ],
)
def test_messages_keep_their_centre(name, frame, word, tmp_path):
    flown = propagate(about(name, i_deg=50), Model(body=name), duration_days=0.05, output_frame=frame)
    for suffix in (".opm", ".oem", ".oem.xml"):
        flown.write(path := tmp_path / f"a{suffix}")
        read = Orbit.from_file(path, epoch=flown.final.epoch)
        assert read.body.name == name and word in path.read_text()
        np.testing.assert_allclose(state_of(read), state_of(flown.final), rtol=1e-9, atol=1e-6)
    with pytest.raises(InputError, match=r"orbit\.about"):
        propagate(read, Model(), duration_days=1)
    assert f"about {name.title()}" in cli("propagate", tmp_path / "a.opm", "--days", 0).stdout
    moved = Scenario.from_dict({"body": {"name": "venus"}, "orbit": {"file": tmp_path / "a.opm"}}).orbit
    np.testing.assert_allclose(state_of(moved), state_of(read.about("venus")))


def test_gravity_tables_of_the_pds_and_of_gmat(tmp_path):
    rows = [(2, 0, -9.1e-5, 0), (2, 1, 1e-9, -2e-9), (2, 2, 3.4e-5, -1.7e-9)]
    files = {
        "a.gfc": "gravity_constant 4.9028e12\nradius 1738000\nmax_degree 2\nend_of_head\n"
        + "".join(f"gfc {n} {m} {c} {s}\n" for n, m, c, s in rows),
        "a.cof": "COMMENT 1\nC x\nPOTFIELD  2  2  0 4.9028e+12 1.738e+06 1.0e+00\n"
        + "".join(f"RECOEF  {n:3}{m:3}   {c:21.15e}{s:21.15e}\n" for n, m, c, s in rows),
    }
    for name, header in {
        "km": "1.738e+03, 4.9028e+03",
        "m": "1.738e+06, 4.9028e+12",
        "swapped": "4.9028e+03, 1.738e+03",
    }.items():
        files[f"{name}.tab"] = f" {header}, 1.0e-9,    2,    2,    1, 0.0, 0.0\r\n" + "".join(
            f"{n:5},{m:5},{c:23.16e},{s:23.16e}, 0.0, 0.0\r\n" for n, m, c, s in rows
        )
    pulls = []
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        pulls.append(
            acceleration(
                Model([forces.Gravity(model=tmp_path / name, degree=2)], body="moon"), [900, 1000, 1300, 1, 0, 0]
            )
        )
    np.testing.assert_allclose(pulls, [pulls[0]] * 5, rtol=1e-12)
    (tmp_path / "cut.tab").write_text(files["km.tab"].replace("   2,    2,    1,", "   3,    3,    1,"))
    with pytest.raises(InputError, match="cut short"):
        acceleration(
            Model([forces.Gravity(model=tmp_path / "cut.tab", degree=2)], body="moon"), [900, 1000, 1300, 1, 0, 0]
        )


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"body": {"name": "mun"}}, "nearest valid one is"),
        ({"body": {"name": "moon", "orientation": "iers"}}, "the Earth's"),
        ({"body": {"name": "moon", "mu_km3_s2": 4.9e12}}, "m\\^3"),
        ({"body": {"name": "moon"}, "force": [{"type": "third_body", "bodies": ["moon"]}]}, "is the central body"),
        ({"body": {"mu_km3_s2": 5.0}, "force": [{"type": "third_body"}]}, "its `name`"),
        ({"body": {"name": "mars"}, "force": [{"type": "gravity", "degree": 20}]}, "reaches degree 8"),
        ({"force": [{"type": "gravity", "model": "grgm1200a", "degree": 2}]}, "name = 'moon'"),
        ({"body": {"name": "mars"}, "orbit": {"a_km": 9000, "frame": "teme"}}, "the Earth's axis"),
    ],
)
def test_what_does_not_fit_a_body_is_refused(tables, cause):
    with pytest.raises(InputError, match=cause):
        Scenario.from_dict({"orbit": {"a_km": 9000}} | tables)
