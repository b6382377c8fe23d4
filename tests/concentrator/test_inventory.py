"""The station signs the gains of its StationXML, and says where the two disagree."""

from dataclasses import replace
from fractions import Fraction

import pytest

from concentrator.preflight import check_station
from sim.soak.run import START_NS
from station import ChannelId
from station.metadata.geometry import Sensor
from station.metadata.writing import write_sensors
from station.times import SECOND_NS
from tests.support.worlds import TestWorld

SENSOR = Sensor(ChannelId.parse("XX.A0..BHZ"), 60, 10, 0, Fraction(20), nm_per_count=0.5)


@pytest.fixture
def inventory(tmp_path):
    write_sensors([SENSOR], path := tmp_path / "stations.xml")
    return path


def start(inventory, **by_hand):
    station = {"inventory": inventory, "channels": {"XX.A0..BHZ": by_hand}}
    world = TestWorld(folder=inventory.parent, station=station)
    world.run(40)
    return world


def factors(world):
    """The signed factor of each subframe in the buffer, by its second."""
    store = world.station.core.store
    frames = (store.load(number) for span in store.held for number in range(*span))
    subframes = (each for frame in frames for each in frame.body.readable())
    return {
        (each.start_ns - START_NS) // SECOND_NS: each.nm_per_count if each.has_calibration else None
        for each in subframes
    }


def advice(world):
    status = world.station.core.status()
    return status.advice + status.digitizers[0].advice


@pytest.mark.parametrize(("swap_s", "straddling"), [(70, 2), (73, None), (79.96, 0.5)])
def test_a_swap_is_followed_and_no_subframe_has_a_wrong_factor(inventory, swap_s, straddling):
    world, swap_ns = start(inventory), START_NS + round(swap_s * SECOND_NS)
    later = replace(SENSOR, start_ns=swap_ns, nm_per_count=2)
    write_sensors([replace(SENSOR, end_ns=swap_ns), later], inventory)
    world.run(80)
    assert [factors(world)[s] for s in (0, 60, 70, 80)] == [0.5, 0.5, straddling, 2]
    assert advice(world) == []


def test_a_broken_file_leaves_the_last_good_one_in_force_even_after_a_restart(inventory):
    world, good = start(inventory), inventory.read_bytes()
    inventory.write_bytes(good[:-200])
    world.run(20)
    world.station.kill(power_cut=False)
    world.station.start()
    world.run(60)
    assert set(factors(world).values()) == {0.5} and max(factors(world)) >= 90
    assert "its last good version stays in force" in advice(world)[0]
    inventory.write_bytes(good)
    world.run(12)
    assert advice(world) == []


def test_a_station_without_any_good_file_records_and_waits_for_one(inventory):
    inventory.unlink()
    world = start(inventory)
    assert set(factors(world).values()) == {None} and "cannot be read" in advice(world)[0]
    write_sensors([SENSOR], inventory)
    world.run(60)
    assert factors(world)[70] == 0.5 and advice(world) == []


@pytest.mark.parametrize(
    ("listed", "by_hand", "signed", "said"),
    [
        ({}, {"nm_per_count": 5}, 5, "nm_per_count = 5 from [channels], but"),
        ({}, {"sample_rate_hz": 40}, 0.5, "sample_rate_hz = 40 under [channels], but"),
        ({"channel": ChannelId.parse("NO.A0..BHZ")}, {}, None, "it lists NO.A0..BHZ"),
        ({"channel": ChannelId.parse("XX.A1..BHZ")}, {}, None, "XX.A0..BHZ is not in"),
        ({"end_ns": START_NS}, {}, None, "has no epoch"),
        ({"nm_per_count": None}, {}, None, "lists no response"),
    ],
)
def test_a_disagreement_is_in_the_status_and_in_preflight(inventory, listed, by_hand, signed, said):
    write_sensors([replace(SENSOR, **listed)], inventory)
    world = start(inventory, **by_hand)
    assert factors(world)[10] == signed and said in advice(world)[0]
    settings = world.station.settings.model_copy(update={"destinations": []})
    assert any(said in each.text for each in check_station(settings, True, None))


def test_data_at_another_rate_is_reported(inventory):
    write_sensors([replace(SENSOR, rate_hz=Fraction(40))], inventory)
    assert "comes at 20 Hz, not 40 Hz" in advice(start(inventory))[0]


def test_an_inversion_that_the_inventory_cancels_is_reported(inventory):
    write_sensors([replace(SENSOR, dip_deg=90)], inventory)
    world = start(inventory)
    assert advice(world) == []
    world.station.core.acquisition.invert(["XX.A0..BHZ"], None, True, "kari")
    world.run(30)
    assert "the two cancel" in advice(world)[0]
