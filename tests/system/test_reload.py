import json
import signal

import pytest

from station.cd11.data import DataBody
from station.runtime import control
from station.samples import join
from tests.support.builders import at, block
from tests.support.services import RunningStation, until


@pytest.mark.parametrize("kind", ["guralp-serial", "cd11"])
def test_a_site_is_added_and_removed_without_a_break_at_the_other(cli, tmp_path, kind):
    def reload(status=0):
        result = cli("reload", station.config, "--json", status=status)
        return result.stderr if status else json.loads(result.stdout)

    def heard():
        return [
            d["name"] for d in station.status()["digitizers"] if d["channels"][0]["latest_time"]
        ]

    with RunningStation(tmp_path) as station:
        station.plug_in("A0")
        station.configure("A0")
        service = station.start("concentrator")
        station.more_frames()

        station.plug_in("A1", kind)
        station.configure("A0", "A1")
        assert reload() == {"added": ["A1"], "removed": [], "changed": []}
        until(lambda: heard() == ["A0", "A1"])

        station.configure("A0", more="frame_s = 20")
        assert "a new frame_s takes a restart" in reload(status=2)
        station.config.write_text("nonsense")
        service.send_signal(signal.SIGHUP)
        until(lambda: "going on as before" in (station.status()["latest_problem"] or ""))
        assert heard() == ["A0", "A1"]

        station.tables["A1"]["clip_counts"] = 1000
        station.configure("A0", "A1")
        assert reload()["changed"] == ["A1"]
        until(
            lambda: (
                "clipped" in station.status()["digitizers"][1]["channels"][0]["flags"]
                or kind == "cd11"
            )
        )
        until(lambda: station.status()["digitizers"][1]["connected"])

        station.configure("A0")
        service.send_signal(signal.SIGHUP)
        until(lambda: heard() == ["A0"])
        station.more_frames()
        assert station.status()["digitizers"][0]["problems"] == {}
        control.ask(tmp_path / "buffer", "flush")
        subframes = [s for f in station.frames() for s in DataBody.decode(f.frame.body).readable()]
    (run,) = join(s.to_block("XX") for s in subframes if (s.site, s.channel) == ("A0", "BHZ"))
    assert list(run.samples) == list(
        block((run.start_ns - at(0)) / 1e9, len(run) / 40, rate=40).samples
    )
    assert any((each.site, each.channel) == ("A1", "BHZ") for each in subframes)
    assert "reloaded; removed A1" in cli("log", station.config).stdout
