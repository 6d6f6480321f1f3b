"""CCSDS messages: read against their own text and sgp4, and written against ccsds-ndm-py."""

import re
from dataclasses import replace

import ccsds_ndm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sgp4.api import Satrec
from support import ISS

from symorb.base.errors import InputError
from symorb.bodies.time import Epoch
from symorb.io.orbits import ccsds_writing
from symorb.io.orbits.formats import read_orbit_file
from symorb.io.orbits.states import Message

STATE = [6655.9942, -421.5751, -82.9177, 0.31548208, 7.47042605, -1.00101495]
AXES = ["X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"]
HEADER = "CREATION_DATE = 2024-01-01T00:00:00\nORIGINATOR = TEST\n"
METADATA = "OBJECT_NAME = PROBE 1\nOBJECT_ID = 2020-001A\nCENTER_NAME = EARTH\nREF_FRAME = EME2000\nTIME_SYSTEM = UTC\n"
OPM = f"""CCSDS_OPM_VERS = 2.0
{HEADER}COMMENT X = 1
{METADATA}EPOCH = 2024-061T12:00:00.25
X = 6655.9942 [km]
Y = -421.5751
Z = -82.9177
X_DOT = 0.31548208 [km/s]
Y_DOT = 7.47042605
Z_DOT = -1.00101495
MASS = 1913 [kg]
DRAG_AREA = 10 [m**2]
DRAG_COEFF = 2.3
"""
CELLS = {f"C{AXES[row]}_{AXES[column]}": (row, column) for row in range(6) for column in range(row + 1)}
COVARIANCE = np.diag([1.0, 2.0, 3.0, 4e-6, 5e-6, 6e-6]) + 1e-8 * np.add.outer(range(6), range(6))
WITH_COVARIANCE = OPM + "".join(f"{key} = {COVARIANCE[cell]:.15e}\n" for key, cell in CELLS.items())
OEM = f"""CCSDS_OEM_VERS = 2.0
{HEADER}META_START
{METADATA}START_TIME = 2024-03-01T12:00:00
STOP_TIME = 2024-03-01T12:01:00
META_STOP
2024-03-01T12:00:00 {" ".join(map(str, STATE))}
2024-03-01T12:01:00 6660 26 -142 -0.2 7.48 -0.99 0.001 0.002 0.003
META_START
{METADATA.replace("EME2000", "TOD")}START_TIME = 2024-03-01T12:02:00
STOP_TIME = 2024-03-01T12:02:00
META_STOP
2024-03-01T12:02:00 6630 474 -202 -0.7 7.46 -0.98
"""
OEM_COVARIANCE = (
    "COVARIANCE_START\nEPOCH = 2024-03-01T12:02:00\n"
    + "".join("0 " * n + "1\n" for n in range(6))
    + "COVARIANCE_STOP\n"
)
OMM = f"""CCSDS_OMM_VERS = 2.0
{HEADER}OBJECT_NAME = ISS (ZARYA)
OBJECT_ID = 1998-067A
CENTER_NAME = EARTH
REF_FRAME = TEME
TIME_SYSTEM = UTC
MEAN_ELEMENT_THEORY = SGP4
EPOCH = 2018-03-31T14:04:12.999648
MEAN_MOTION = 15.54173033 [rev/day]
ECCENTRICITY = 0.0001685
INCLINATION = 51.6406 [deg]
RA_OF_ASC_NODE = 45.5717
ARG_OF_PERICENTER = 278.7810
MEAN_ANOMALY = 65.9688
EPHEMERIS_TYPE = 0
CLASSIFICATION_TYPE = U
NORAD_CAT_ID = 25544
ELEMENT_SET_NO = 999
REV_AT_EPOCH = 10644
BSTAR = 0.318e-4
MEAN_MOTION_DOT = 0.163e-4
MEAN_MOTION_DDOT = 0
"""


def as_xml(kvn):
    return ccsds_ndm.from_str(kvn).to_str("xml")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ccsds")


@pytest.fixture(scope="module")
def read(folder):
    def read(content, wanted=None, epoch=None, encoding="utf-8"):
        (folder / "orbit.txt").write_bytes(content.encode(encoding))
        return read_orbit_file(folder / "orbit.txt", wanted, epoch and Epoch.parse(epoch))

    return read


both_notations = pytest.mark.parametrize("notation", [str, as_xml], ids=["kvn", "xml"])


@both_notations
def test_opm(read, notation):
    message = read(notation(WITH_COVARIANCE))
    assert (message.name, message.designator, message.frame) == ("PROBE 1", "2020-001A", "eme2000")
    assert str(message.epoch) == "2024-03-01T12:00:00.250000Z"
    assert message.state.tolist() == STATE
    assert message.spacecraft == {"mass_kg": 1913, "drag_area_m2": 10, "cd": 2.3}
    assert message.covariance_frame == "eme2000"
    np.testing.assert_allclose(message.covariance, COVARIANCE, rtol=1e-15)


@both_notations
def test_omm_gives_the_state_of_the_same_tle(read, notation):
    message = read(notation(OMM))
    _, position, velocity = Satrec.twoline2rv(*ISS).sgp4_tsince(0)
    assert message.frame == "teme"
    np.testing.assert_allclose(message.state, [*position, *velocity], rtol=0, atol=1e-9)
    assert message.drag_m2_kg == pytest.approx(12.741621 * 0.318e-4, rel=1e-5)


@both_notations
def test_oem_gives_its_first_state_or_the_one_asked_for(read, notation):
    content = notation(OEM + OEM_COVARIANCE)
    assert read(content).state.tolist() == STATE
    assert "first of the OEM's 3 states" in read(content).notes[0]
    assert read(content, epoch="2024-03-01T12:01").state.tolist() == [6660, 26, -142, -0.2, 7.48, -0.99]
    assert read(content, epoch="2024-03-01T12:02").frame == "tod"
    with pytest.raises(InputError, match=r"nearest useable span is from .* to 2024-03-01T12:01:00"):
        read(content, epoch="2024-03-01T12:01:10")


@both_notations
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1251"])
def test_however_it_was_saved(read, notation, encoding):
    content = "\n" + notation(OPM).replace("X = 1", "Орбита спутника").replace("\n", "  \r\n\r\n")
    assert read(content, encoding=encoding).state.tolist() == STATE


def test_other_spellings(read):
    assert read(OPM.lower()).state.tolist() == STATE
    assert read(as_xml(OPM).replace(" encoding", "\n encoding")).state.tolist() == STATE
    assert str(read(OPM.replace("= UTC", "= GPS")).epoch) == "2024-03-01T11:59:42.250000Z"
    assert read(OPM.replace("PROBE 1", "1 [B]")).name == "1 [B]"
    assert read(WITH_COVARIANCE + "COV_REF_FRAME = RSW\n").covariance_frame == "rtn"
    assert read(WITH_COVARIANCE + "COV_REF_FRAME =\n").covariance_frame == "eme2000"
    assert "mass_kg" not in read(OPM.replace("1913", "0.0")).spacecraft


def test_a_key_that_is_not_the_standards_is_named(read):
    (note,) = read(OPM.replace("DRAG_COEFF", "DRAG_COEF") + "USER_DEFINED_X = 1\n").notes
    assert "'DRAG_COEF'" in note and "DRAG_COEFF" in note


def test_a_zero_is_a_placeholder_unless_we_wrote_it(read):
    zero = OPM.replace("DRAG_COEFF = 2.3", "DRAG_COEFF = 0")
    assert "cd" not in read(zero).spacecraft and "0 for DRAG_COEFF" in read(zero).notes[0]
    assert read(re.sub("ORIGINATOR.*", "ORIGINATOR = symorb", zero)).spacecraft["cd"] == 0


def test_manoeuvres_are_not_dropped_in_silence(read):
    burns = "".join(f"MAN_EPOCH_IGNITION = 2024-03-0{day}T00:00:00\nMAN_DURATION = {day}\n" for day in (2, 3))
    assert "2 manoeuvres, which are not flown" in read(OPM + burns).notes[0]


def test_a_catalogue(read):
    newer = OMM.replace("2018-03-31", "2018-04-02")
    namesake = OMM.replace("25544", "7646")
    other = namesake.replace("ISS (ZARYA)", "STARLETTE").replace("1998-067A", "1975-010A")
    for wanted in ("iss", "Zarya", 25544, "025544", "1998-067a"):
        message = read(OMM + newer + other, wanted)
        assert str(message.epoch).startswith("2018-04-02") and "newest of the object's 2" in message.notes[0]
    bodies = [re.sub(r"<\?xml.*?\?>", "", as_xml(item)) for item in (OMM, other)]
    assert read(f"<ndm>{''.join(bodies)}</ndm>", 7646).name == "STARLETTE"
    with pytest.raises(InputError, match="2 objects fit"):
        read(OMM + namesake)
    with pytest.raises(InputError, match="nearest valid one is 'STARLETTE'"):
        read(OMM + other, "starlet")


@pytest.mark.parametrize(
    ("sample", "old", "new", "cause"),
    [
        (OPM, "= EARTH", "= PHOBOS", "unknown centre 'PHOBOS'"),
        (OPM, "= EME2000", "= GSE", "frame 'GSE' is not supported"),
        (OPM, "= UTC", "= MET", "time scale 'MET' is not supported"),
        (OPM, "_OPM_", "_CDM_", "CDM is not supported"),
        (OPM, "6655.9942 [km]", "6655994.2 [m]", "X is in 'm'"),
        (OPM, "-421.5751", "-421,5751", "Y is '-421,5751'"),
        (OPM, "-421.5751", "NaN", "finite number"),
        (OPM, "Y = -421.5751", "Y =", "lacks Y"),
        (OPM, "Y = -421.5751", "Y -421.5751", "neither KEY = value"),
        (OPM, "1913", "-1913", "MASS is -1913"),
        (OPM, "2024-061", "2024-400", "not a date"),
        (OPM, "DRAG_COEFF = 2.3", "X = 7000", "X is given twice"),
        (OPM, "DRAG_COEFF = 2.3", "REF_FRAME = ITRF", "REF_FRAME is given twice"),
        (WITH_COVARIANCE, "CX_X = 1.000000000000000e+00", "CX_X = 1e6 [m**2]", r"CX_X is in 'm\*\*2'"),
        (OMM, "= SGP4", "= DSST", "theory 'DSST' is not supported"),
        (OMM, "= TEME", "= GCRF", "are in TEME"),
        (OEM, " 7.46 -0.98", " 7.46", "neither KEY = value nor an epoch with six numbers"),
        (OEM, "ORIGINATOR = TEST", "2024-03-01T11:00:00 1 2 3 4 5 6", "before META_START"),
        (OEM, "0.003\n", "0.003\nCOVARIANCE_START\n", "no COVARIANCE_STOP"),
        (as_xml(OPM), ">EARTH<", ">TITAN<", "centre 'TITAN'"),
        (as_xml(OPM), "</Y>", "</Z>", "XML is broken"),
    ],
    ids=lambda item: item[:16],
)
def test_refusals_give_file_line_and_cause(read, sample, old, new, cause):
    line = sample[: sample.index(old) + len(old)].count("\n") + 1
    with pytest.raises(InputError, match=rf"orbit\.txt, line {line}: .*{cause}"):
        read(sample.replace(old, new, 1))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (OMM.replace("EPHEMERIS_TYPE = 0", "EPHEMERIS_TYPE = 4"), "SGP4-XP"),
        (OMM.replace("0.0001685", "1.5"), "eccentricity from 0 to 1"),
        (OMM.replace("51.6406", "251.6406"), "inclination from 0 to 180"),
        (WITH_COVARIANCE.replace("CY_X", "COMMENT"), "lacks CY_X"),
        (OEM.partition("META_STOP")[0], "holds no state"),
        ('<!DOCTYPE opm [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><opm>&b;</opm>', "entities is refused"),
        ('<!DOCTYPE opm [<!ENTITY a SYSTEM "orbit.txt">]><opm>&a;</opm>', "entities is refused"),
        ("<opm>" + "<a>" * 10000, "nest deeper than 20"),
        ("<html></html>", "a web page"),
        ("<svg></svg>", "no CCSDS message"),
        ('[{"OBJECT_NAME": "ISS"}]', "JSON without the keys of an OMM"),
        ("\n", "the file is empty"),
    ],
    ids=lambda item: item[:16],
)
def test_other_refusals(read, content, cause):
    with pytest.raises(InputError, match=rf"orbit\.txt.*{cause}"):
        read(content)


@given(st.sampled_from([WITH_COVARIANCE, OMM, OEM + OEM_COVARIANCE, as_xml(OPM)]), st.data())
def test_a_damaged_message_is_read_or_refused(read, sample, data):
    start = data.draw(st.integers(0, len(sample)))
    damaged = sample[:start] + data.draw(st.text("09-e=[]<&\n X", max_size=4)) + sample[start + 3 :]
    try:
        assert np.isfinite(read(damaged).state).all()
    except InputError as error:
        assert "orbit.txt" in str(error) and "\n" not in str(error)


ABOUT = Message(Epoch.parse("2016-12-31T23:59:00"), "gcrf", np.array(STATE) / 3 * np.pi, "PROBE 1", "2020-001A")
both_suffixes = pytest.mark.parametrize("suffix", [".txt", ".xml"])


def numbers_of(vector):
    return [getattr(vector, axis.lower()) for axis in AXES]


@both_suffixes
def test_our_opm_is_read_by_ccsds_ndm(folder, suffix):
    path = folder / f"written{suffix}"
    spacecraft = {"mass_kg": 12.5, "srp_area_m2": 0.3, "cr": 1.2, "drag_area_m2": 0.1, "cd": 2.2}
    ccsds_writing.write_opm(path, replace(ABOUT, spacecraft=spacecraft, covariance=COVARIANCE))
    segment = ccsds_ndm.from_file(str(path)).segment
    metadata, data = segment.metadata, segment.data
    assert (metadata.object_name, metadata.object_id, metadata.center_name) == ("PROBE 1", "2020-001A", "EARTH")
    assert (metadata.ref_frame, metadata.time_system) == ("GCRF", "UTC")
    assert data.state_vector.epoch == "2016-12-31T23:59:00.000000000"
    np.testing.assert_allclose(numbers_of(data.state_vector), ABOUT.state, rtol=1e-15)
    keys = ("mass", "solar_rad_area", "solar_rad_coeff", "drag_area", "drag_coeff")
    assert [getattr(data.spacecraft_parameters, key) for key in keys] == list(spacecraft.values())
    for key, cell in CELLS.items():
        assert getattr(data.covariance_matrix, key.lower()) == pytest.approx(COVARIANCE[cell], rel=1e-15, abs=0)


@both_suffixes
def test_our_oem_is_read_by_ccsds_ndm_in_order_and_across_a_leap_second(folder, suffix):
    path, states = folder / f"written{suffix}", np.outer([1.0, 1.1, 1.2], ABOUT.state)
    ccsds_writing.write_oem(path, ABOUT, (np.array([120.0, 60.5, 0.0]), states))
    (segment,) = ccsds_ndm.from_file(str(path)).segments
    epochs = ["2016-12-31T23:59:00.000000000", "2016-12-31T23:59:60.500000000", "2017-01-01T00:00:59.000000000"]
    assert [vector.epoch for vector in segment.data.state_vector] == epochs
    assert [segment.metadata.start_time, segment.metadata.stop_time] == epochs[::2]
    np.testing.assert_allclose(list(map(numbers_of, segment.data.state_vector)), states[::-1], rtol=1e-15)
    np.testing.assert_allclose(read_orbit_file(path, epoch=ABOUT.epoch + 60.5).state, states[1], rtol=1e-15)


@both_suffixes
@pytest.mark.parametrize(
    ("name", "written"),
    [
        ('A&B </OBJECT_NAME> "q" &amp;', 'A&B </OBJECT_NAME> "q" &amp;'),
        ("A\nCENTER_NAME = MARS", "A CENTER_NAME = MARS"),
        ("1 [km]", "1 [km]"),
        ("Мир\x00", "????"),
        (" \n", "UNKNOWN"),
    ],
)
def test_a_name_stays_text(folder, suffix, name, written):
    path = folder / f"written{suffix}"
    ccsds_writing.write_opm(path, replace(ABOUT, name=name, notes=(f"About {name}",)))
    metadata = ccsds_ndm.from_file(str(path)).segment.metadata
    assert (metadata.object_name, metadata.center_name) == (written, "EARTH")
    assert read_orbit_file(path).name == written


@given(st.text(max_size=30), st.lists(st.floats(-1e6, 1e6), min_size=6, max_size=6), st.sampled_from([".txt", ".xml"]))
def test_any_name_and_state_survive_writing(folder, name, state, suffix):
    path = folder / f"written{suffix}"
    ccsds_writing.write_opm(path, replace(ABOUT, name=name, designator=name, state=np.array(state), notes=(name,)))
    theirs = numbers_of(ccsds_ndm.from_file(str(path)).segment.data.state_vector)
    np.testing.assert_allclose([theirs, read_orbit_file(path).state], [state, state], rtol=1e-15)
