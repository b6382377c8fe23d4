"""A check on a real line, with nothing but the port's name."""

import json

from fieldkit.visit.logbook import Logbook
from tests.support.benches import RunningBench
from tests.support.worlds import unit_of


def test_a_port_is_probed_recorded_checked_and_logged(cli, logbook, tmp_path):
    with RunningBench(unit_of("guralp-serial"), tmp_path) as bench:
        refused = cli("check", "noise", bench.file, "--start", "2026-01-01", status=2)
        assert "give --minutes" in refused.stderr
        done = cli("check", "polarity", bench.table["port"], "--minutes", 0.1, "--json")
    (channel,) = json.loads(done.stdout)["channels"]
    assert (channel["id"][:2], channel["verdict"]) == ("XX", "undetermined")
    (entry,) = (each for each in Logbook("me", True).entries() if each.kind == "check")
    assert (entry.name, entry.results[0].verdict) == ("polarity", "could not tell")
