"""A backup that a release made must restore in every later one. Never change its files.

It is of an NDC with a minute of five simulated sensors, and was made without keys.
"""

from pathlib import Path

import obspy
import pytest

from tests.support.backups import ask


@pytest.mark.parametrize("release", ["0.2.0"])
def test_a_backup_restores(cli, tmp_path, release):
    result = ask(cli, "restore", Path(__file__).with_name(release) / "backup", "--to", tmp_path)
    assert result["missing_secrets"] == ["alerts.webhook[1].url"]
    config = tmp_path / "ndc.toml"
    stand_in = "left out of the backup: the path at example.org"
    config.write_text(config.read_text().replace(stand_in, "http://127.0.0.1/hook"))
    (store,) = ask(cli, "frames", "check", config)["stores"]
    assert (store["frames"], store["problems"]) == (6, [])
    assert len(ask(cli, "bulletin", config)["events"]) == 1
    traces = obspy.read(tmp_path / "archive/2023/*/*/*/*").merge(-1)
    assert [len(trace) for trace in traces] == [2400] * 5
    assert sum(int(trace.data.sum()) for trace in traces) == 35855
