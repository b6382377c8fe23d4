"""The probe on a real serial line. Its clock is the count of the samples that it has been sent."""

import json
import time
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from arraystation.cli import probe
from drivers.registry import make_driver
from fieldkit import listening, probing, sources
from sim.bench import free_address
from station import InputError
from station.times import SECOND_NS
from tests.support.benches import RATE_HZ, Bench
from tests.support.builders import T0_NS, block
from tests.support.waiting import PATIENCE_S
from tests.support.worlds import unit_of


@pytest.fixture
def bench(tmp_path, monkeypatch):
    drivers, deadline_s = [], time.monotonic() + PATIENCE_S

    def make_and_note(table):
        drivers.append(make_driver(table))
        return drivers[-1]

    def seconds_received():
        assert time.monotonic() < deadline_s, "the samples never came"
        bench.sample_if_idle()
        return sum(len(each) for driver in drivers for each in driver.blocks) / RATE_HZ

    for module in (probing, sources):
        monkeypatch.setattr(module, "make_driver", make_and_note)
    for module in (probing, listening):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=seconds_received))
    with Bench(unit_of("guralp-serial"), tmp_path) as bench:
        yield bench


def probed(*words):
    (application := typer.Typer()).command()(probe.command)
    result = CliRunner().invoke(application, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_what_probe_prints_is_a_source_for_the_checks(bench, tmp_path):
    bench.unit.sensor.masses["N"] = 0.9
    printed = probed(bench.table["port"], "--wait", "100")
    assert "GPS locked" in printed and "N +90 %, E +2 %: OFF CENTRE" in printed
    (tmp_path / "laptop.toml").write_text(printed)
    last = sources.load_blocks([tmp_path / "laptop.toml"], minutes=1)[0][-1]
    sent = block((last.start_ns - T0_NS) / SECOND_NS, len(last) / RATE_HZ, rate=RATE_HZ)
    assert np.array_equal(last.samples, sent.samples)
    result = json.loads(probed(bench.table["port"], "--json"))
    assert tomllib.loads(result["configuration"]) == tomllib.loads(printed)


def test_a_missing_or_closed_port_is_named(tmp_path):
    with pytest.raises(InputError, match="ttyUSB9: No such file"):
        probing.probe_line(str(tmp_path / "ttyUSB9"), PATIENCE_S, print)
    with pytest.raises(InputError, match="no Scream, SeedLink or NaqsServer answers"):
        probing.probe_host("127.0.0.1", free_address().port, 1, print)
