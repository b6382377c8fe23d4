"""How long a calibration is waited for, against a scripted status and clock."""

import math
from types import SimpleNamespace

import pytest

from concentrator.settings import ConcentratorSettings
from drivers.commands import Action, Command
from fieldkit.calibration import live
from station.times import iso, seconds_to_ns
from tests.support.builders import T0_NS

STREAMS = {"A0Z2": "XX.A0..BHZ", "A0C2": "XX.A0..BCZ"}
TABLE = {"name": "A0", "driver": "guralp-serial", "port": "/dev/ttyS0", "streams": STREAMS}


@pytest.mark.parametrize(
    ("backlog_s", "coil_s", "until_s"),
    [
        pytest.param(0, (0, 120), 170, id="live"),
        pytest.param(400, (0, 120), 170, id="with a backlog"),
        pytest.param(0, (-math.inf, math.inf), 170, id="a coil that is always sent"),
        pytest.param(0, (math.inf, math.inf), 290, id="a coil that is never sent"),
    ],
)
def test_two_minutes_of_signal_and_the_ringing_are_awaited(monkeypatch, backlog_s, coil_s, until_s):
    now_s = 0

    def sleep(seconds):
        nonlocal now_s
        now_s += seconds

    def data_s():
        return min(now_s, 10 * now_s - backlog_s)

    def status(store):
        times_s = {"XX.A0..BHZ": data_s()}
        if data_s() > coil_s[0]:
            times_s["XX.A0..BCZ"] = min(data_s(), coil_s[1])
        channels = [
            SimpleNamespace(id=name, latest_time=iso(T0_NS + seconds_to_ns(time_s)))
            for name, time_s in times_s.items()
        ]
        return SimpleNamespace(digitizers=[SimpleNamespace(name="A0", channels=channels)])

    clock = SimpleNamespace(monotonic=lambda: now_s, sleep=sleep)
    monkeypatch.setattr(live, "time", clock)
    monkeypatch.setattr(live, "ask_concentrator", status)
    settings = ConcentratorSettings.model_validate({"station": "XARR", "digitizer": [TABLE]})
    command = Command(action=Action.RANDOM, minutes=2)
    live.CalibrationRun(settings, "A0", command).wait(print)
    assert until_s - 1 <= data_s() <= until_s + 50
