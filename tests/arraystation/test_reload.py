import json
import signal

import pytest

from station.cd11.data import DataBody
from station.runtime import control
from station.samples import join
from tests.support.builders import at, block
from tests.support.services import Hut, until


@pytest.mark.parametrize("kind", ["guralp-serial", "cd11"])
def test_a_site_is_added_and_removed_without_a_break_at_the_other(cli, tmp_path, kind):
    def reload(status=0):
        result = cli("reload", hut.config, "--json", status=status)
        return result.stderr if status else json.loads(result.stdout)

    def heard():
        return [d["name"] for d in hut.status()["digitizers"] if d["channels"][0]["latest_time"]]

    with Hut(tmp_path) as hut:
        hut.plug_in("A0")
        hut.configure("A0")
        service = hut.start("concentrator")
        hut.more_frames()

        hut.plug_in("A1", kind)
        hut.configure("A0", "A1")
        assert reload() == {"added": ["A1"], "removed": [], "changed": []}
        until(lambda: heard() == ["A0", "A1"])

        hut.configure("A0", more="frame_s = 20")
        assert "a new frame_s takes a restart" in reload(status=2)
        hut.config.write_text("nonsense")
        service.send_signal(signal.SIGHUP)
        until(lambda: "going on as before" in (hut.status()["latest_problem"] or ""))
        assert heard() == ["A0", "A1"]

        hut.tables["A1"]["clip_counts"] = 1000
        hut.configure("A0", "A1")
        assert reload()["changed"] == ["A1"]
        until(
            lambda: (
                "clipped" in hut.status()["digitizers"][1]["channels"][0]["flags"] or kind == "cd11"
            )
        )
        until(lambda: hut.status()["digitizers"][1]["connected"])

        hut.configure("A0")
        service.send_signal(signal.SIGHUP)
        until(lambda: heard() == ["A0"])
        hut.more_frames()
        assert hut.status()["digitizers"][0]["problems"] == {}
        control.ask(tmp_path / "buffer", "flush")
        subframes = [s for f in hut.frames() for s in DataBody.decode(f.frame.body).readable()]
    (run,) = join(s.to_block("XX") for s in subframes if (s.site, s.channel) == ("A0", "BHZ"))
    assert list(run.samples) == list(
        block((run.start_ns - at(0)) / 1e9, len(run) / 40, rate=40).samples
    )
    assert any((each.site, each.channel) == ("A1", "BHZ") for each in subframes)
    assert "reloaded; removed A1" in cli("log", hut.config).stdout
