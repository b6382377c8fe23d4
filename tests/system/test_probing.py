import json
import tomllib

import numpy as np
import pytest

from drivers.settings import DigitizerSettings
from fieldkit.probing import probe_callers, probe_host, probe_line
from fieldkit.sources import load_blocks
from sim import bench
from sim.digitizers.kinds import SINGLE_KINDS
from station import InputError
from station.runtime.settings import parse_address
from station.times import SECOND_NS
from tests.support.benches import running
from tests.support.builders import T0_NS, block
from tests.support.worlds import unit_of


@pytest.mark.parametrize(
    ("kind", "number"), [*((kind, 0) for kind in SINGLE_KINDS), ("seedlink", 1)]
)
def test_each_kind_is_found_with_its_streams_and_health(kind, number, tmp_path):
    unit = unit_of(kind, components="ZNE", number=number)
    unit.baud, unit.clock.is_locked = 9600, False
    with running(unit, tmp_path) as table:
        if "port" in table:
            found = probe_line(table["port"], 1.5, print)
        elif "listen" in table:
            found = probe_callers(parse_address(table["listen"]), 1.5, print)
        else:
            found = probe_host("127.0.0.1", parse_address(table["address"]).port, 1.5, print)
    ours, theirs = (DigitizerSettings.model_validate(each) for each in (found.table, table))
    assert (ours.driver, ours.baud, ours.streams.keys()) == (
        theirs.driver,
        theirs.baud,
        theirs.streams.keys(),
    )
    assert sorted(channel.channel for channel in ours.streams.values()) == ["BHE", "BHN", "BHZ"]
    assert list(found.rates_hz.values()) == [40] * 3
    (readings,) = found.readings.values()
    assert readings.get("gps_lock") is (None if kind == "nanometrics-np" else False)


def test_what_probe_prints_is_a_source_for_the_checks(cli, tmp_path):
    unit = unit_of("guralp-serial")
    unit.sensor.masses["N"] = 0.9
    with running(unit, tmp_path) as table:
        printed = cli("probe", table["port"], "--wait", 2).stdout
        (tmp_path / "laptop.toml").write_text(printed)
        last = load_blocks([tmp_path / "laptop.toml"], minutes=0.03)[-1]
        result = json.loads(cli("probe", table["port"], "--wait", 1, "--json").stdout)
    assert "GPS locked" in printed and "N +90 %, E +2 %: OFF CENTRE" in printed
    assert np.array_equal(
        last.samples, block((last.start_ns - T0_NS) / SECOND_NS, len(last) / 40, rate=40).samples
    )
    assert tomllib.loads(result["configuration"]) == tomllib.loads(printed)


def test_a_missing_silent_or_closed_port_is_named(tmp_path):
    with pytest.raises(InputError, match="ttyUSB9: No such file"):
        probe_line(str(tmp_path / "ttyUSB9"), 1, print)
    with pytest.raises(InputError, match="no Scream, SeedLink or NaqsServer answers"):
        probe_host("127.0.0.1", bench.free_address().port, 1, print)
    unit = unit_of("guralp-serial")
    unit.sample = list
    with running(unit, tmp_path) as table, pytest.raises(InputError, match="nothing came in"):
        probe_line(table["port"], 0.3, print)
