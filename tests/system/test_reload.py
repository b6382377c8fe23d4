import json
import signal

import pytest

from station.cd11.data import DataBody
from station.samples import join
from tests.support.benches import RATE_HZ
from tests.support.builders import at, block
from tests.support.waiting import until


@pytest.mark.parametrize(("kind", "flags"), [("guralp-serial", ["clipped"]), ("cd11", [])])
def test_a_site_is_added_and_removed_without_a_break_at_the_other(cli, station, kind, flags):
    """What a unit has signed cannot be flagged here."""

    def reload(status=0):
        result = cli("reload", station.config, "--json", status=status)
        return result.stderr if status else json.loads(result.stdout)

    def heard():
        return [
            d["name"] for d in station.status()["digitizers"] if d["channels"][0]["latest_time"]
        ]

    station.plug_in("A0")
    station.configure("A0")
    service = station.start("concentrator")
    station.record(30)

    station.plug_in("A1", kind)
    station.configure("A0", "A1")
    assert reload() == {"added": ["A1"], "removed": [], "changed": []}
    station.record(20)
    assert heard() == ["A0", "A1"]

    station.configure("A0", more="frame_s = 20")
    assert "a new frame_s takes a restart" in reload(status=2)
    station.config.write_text("nonsense")
    service.send_signal(signal.SIGHUP)
    until(lambda: "going on as before" in (station.status()["latest_problem"] or ""))
    station.record(20)
    assert station.status()["digitizers"][1]["channels"][0]["flags"] == []

    station.tables["A1"]["clip_counts"] = 900
    station.configure("A0", "A1")
    assert reload()["changed"] == ["A1"]
    station.record(20)
    assert station.status()["digitizers"][1]["channels"][0]["flags"] == flags

    station.configure("A0")
    service.send_signal(signal.SIGHUP)
    until(lambda: heard() == ["A0"])
    station.record(30)
    assert station.status()["digitizers"][0]["problems"] == {}
    subframes = [s for f in station.frames() for s in DataBody.decode(f.frame.body).readable()]
    for site, start_s, length_s in [("A0", 0, 120), ("A1", 30, 60)]:
        (run,) = join(s.to_block("XX") for s in subframes if (s.site, s.channel) == (site, "BHZ"))
        assert run.start_ns == at(start_s)
        assert list(run.samples) == list(block(start_s, length_s, rate=RATE_HZ).samples)
    assert "reloaded; removed A1" in cli("log", station.config).stdout
