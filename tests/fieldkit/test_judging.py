"""The verdicts on a digitizer's health, and the ages that they go by."""

from dataclasses import replace

import pytest

from drivers.guralp import gcf
from drivers.guralp.serial import SerialDriver
from fieldkit.aged_readings import AgedReadings
from fieldkit.live.feed import SiteHealth, UnitState
from fieldkit.visit.judging import is_awaited, judge_unit, without_older_masses
from station import ChannelId
from station.health import HealthReading
from station.runtime.conversation import SerialPort
from station.times import SECOND_NS, to_datetime
from tests.support.gcf_builders import gcf_block

VERTICAL = ChannelId.parse("XX.A0..BHZ")
SOUND = {
    "mass_z_percent": 49,
    "mass_n_percent": -3,
    "mass_e_percent": 0,
    "supply_v": 12.4,
    "gps_lock": 1,
    "clock_offset_us": -999,
}
FINE, MEND, UNKNOWN = "fine", "mend this", "could not tell"


def unit_with(readings=SOUND, age_s=5, **fields):
    readings = {HealthReading(key): value for key, value in readings.items()}
    site = SiteHealth("A0", readings, {} if age_s is None else dict.fromkeys(readings, age_s))
    unit = UnitState("A0", "guralp-serial", (VERTICAL,), (site,), silent_s=2, listened_s=150)
    return replace(unit, **fields)


def not_fine(unit):
    results = judge_unit(unit)
    assert [each.subject for each in results] == ["data", "masses", "supply", "GPS", "line"]
    return {each.subject: each.verdict for each in results if each.verdict != FINE}


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ({}, {}),
        ({"mass_e_percent": -50}, {"masses": MEND}),
        ({"supply_v": 10.9}, {"supply": MEND}),
        ({"supply_v": 31}, {"supply": MEND}),
        ({"battery_v": 10}, {"supply": MEND}),
        ({"gps_lock": 0}, {"GPS": MEND}),
        ({"clock_offset_us": -1000}, {"GPS": MEND}),
        ({"line_errors": 20}, {"line": MEND}),
        ({"line_errors": 4}, {"line": UNKNOWN}),
        ({"line_errors": 1}, {}),
    ],
)
def test_each_limit(readings, expected):
    assert not_fine(unit_with(SOUND | readings)) == expected


@pytest.mark.parametrize("readings", [SOUND, SOUND | {"gps_lock": 0, "mass_z_percent": 100}, {}])
@pytest.mark.parametrize("age_s", [1200, None])
def test_an_old_undated_or_absent_reading_tells_nothing(readings, age_s):
    unit = unit_with(readings, age_s)
    assert not_fine(unit) == dict.fromkeys(["masses", "supply", "GPS"], UNKNOWN)
    assert [each.subject for each in judge_unit(unit) if each.values] == ["line"]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"silent_s": 40}, {"data": MEND, "line": UNKNOWN}),
        ({"silent_s": None}, {"data": MEND, "line": UNKNOWN}),
        ({"silent_s": None, "listened_s": 3}, {"data": UNKNOWN, "line": UNKNOWN}),
        ({"fault": "unplugged"}, {"data": MEND, "line": UNKNOWN}),
        ({"unheard": (VERTICAL,)}, {"data": MEND}),
        ({"unheard": (VERTICAL,), "listened_s": 3}, {"data": UNKNOWN, "line": UNKNOWN}),
        ({"flat": (VERTICAL,)}, {"data": MEND}),
        ({"silent_s": 20}, {"data": UNKNOWN}),
        ({"listened_s": 149}, {"line": UNKNOWN}),
    ],
)
def test_silence(fields, expected):
    assert not_fine(unit_with(**fields)) == expected


@pytest.mark.parametrize(
    ("driver", "awaited"),
    [
        ("guralp-scream", "masses supply GPS"),
        ("nanometrics-udp", "supply GPS"),
        ("seedlink", "GPS"),
    ],
)
def test_nobody_is_told_to_wait_for_what_a_protocol_does_not_carry(driver, awaited):
    results = judge_unit(unit_with({}, driver=driver))
    assert [each.subject for each in results if is_awaited(each)] == awaited.split()


def test_a_stations_errors_of_long_ago_do_not_count():
    assert not not_fine(unit_with(SOUND | {"line_errors": 19}, line_errors=900, listened_s=None))


def test_masses_from_before_a_command_are_left_out():
    assert not_fine(without_older_masses(unit_with(age_s=30), 29)) == {"masses": UNKNOWN}
    assert not not_fine(without_older_masses(unit_with(age_s=30), 31))


def test_status_from_the_units_memory_is_as_old_as_its_stamp():
    driver = SerialDriver("A0", SerialPort("none", 9600), {"A0Z2": VERTICAL})
    driver.deliver(live := gcf.decode_block(gcf_block(4000, stream="A0Z2")), is_resent=False)
    for ago_s, volts in (600, 12.5), (1500, 9.0):
        stamp = to_datetime(live.end_ns - ago_s * SECOND_NS)
        text = f"{stamp.year} {stamp.month} {stamp.day} {stamp:%X} External supply : {volts}V\r\n"
        status = gcf.encode_status_block(live.system_word, "A000", live.start_ns, text.encode())
        driver.deliver(gcf.decode_block(status), is_resent=True)
    (readings := AgedReadings(driver)).update(100)
    assert readings.at("A0", 107) == ({"supply_v": 12.5}, {"supply_v": pytest.approx(607, abs=1)})
