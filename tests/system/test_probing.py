"""The probe on real lines."""

import json
import tomllib

import numpy as np
import pytest

from fieldkit import probing, sources
from fieldkit.port_locks import hold_port
from sim.bench import free_address
from station import InputError
from station.times import SECOND_NS
from tests.support.benches import RATE_HZ, RunningBench
from tests.support.builders import T0_NS, block
from tests.support.waiting import PATIENCE_S
from tests.support.worlds import unit_of


def test_what_probe_prints_is_a_source_for_the_checks(cli, tmp_path):
    unit = unit_of("guralp-serial")
    unit.sensor.masses["N"], unit.baud = 0.9, 57600
    with RunningBench(unit, tmp_path) as bench:
        printed = cli("probe", bench.table["port"]).stdout
        assert "baud = 57600" in printed and "may be missing. To look longer, give" in printed
        assert "MEND THIS       Off centre: Z -2 %, N +90 %" in printed
        (tmp_path / "laptop.toml").write_text(printed)
        last = sources.load_blocks([tmp_path / "laptop.toml"], minutes=0.1)[0][-1]
        sent = block((last.start_ns - T0_NS) / SECOND_NS, len(last) / RATE_HZ, rate=RATE_HZ)
        assert np.array_equal(last.samples, sent.samples)
        result = json.loads(cli("probe", bench.table["port"], "--json").stdout)
    assert tomllib.loads(result["configuration"]) == tomllib.loads(printed)
    assert [each["stream"] for each in result["streams"]] == ["A0Z2", "A0C2"]


def test_a_terminal_servers_port_is_not_shared():
    address = free_address()
    with hold_port(f"socket://localhost:{address.port}"):
        for place in str(address), f"socket://{address}":
            with pytest.raises(InputError, match="in use by another program"):
                probing.probe_place(place, 1, print)


def test_a_missing_or_closed_port_is_named(tmp_path):
    with pytest.raises(InputError, match="ttyUSB9: No such file"):
        probing.probe_line(str(tmp_path / "ttyUSB9"), PATIENCE_S, print)
    with pytest.raises(InputError, match="no Scream, SeedLink or NaqsServer answers"):
        probing.probe_host("127.0.0.1", free_address().port, 1, print)
