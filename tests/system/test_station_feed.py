"""The laptop's feed from a real concentrator."""

from contextlib import AsyncExitStack

import numpy as np
import pytest

from drivers.commands import Action, Command
from fieldkit.live.opening import find_place, open_feed
from station import InputError
from station.runtime import control
from station.runtime.problems import Problems
from station.samples import join
from tests.support.builders import block
from tests.support.waiting import background_loop, until


def watched(feed, station, seconds):
    blocks = []
    station.record(seconds)
    until(lambda: blocks.extend(feed.take_blocks()) or sum(map(len, blocks)) >= 40 * seconds)
    (whole,) = join(blocks)
    return whole


def test_samples_and_commands_pass_through_the_station_and_its_restart(cli, station):
    station.plug_in("A0")
    station.configure("A0")
    place = find_place(str(station.config), print)
    with pytest.raises(InputError, match="no service is running"), open_feed(place):
        pass
    process = station.start("concentrator")
    with open_feed(place, "engineer") as feed:
        first, sent = watched(feed, station, 10), block(0, 10, "XX.A0..BHZ", 40)
        assert (first.channel, first.start_ns) == (sent.channel, sent.start_ns)
        assert np.array_equal(first.samples, sent.samples)
        cli("invert", station.config, "*Z", "--yes")
        assert np.array_equal(
            watched(feed, station, 10).samples, -block(10, 10, "XX.A0..BHZ", 40).samples
        )

        job = feed.start("A0", Command(action=Action.CENTRE))
        until(lambda: job.state != "running")
        assert job.state == "done" and job.transcript
        assert "engineer" in cli("log", station.config).stdout
        until(lambda: feed.units()[0].sites[0].ages_s.get("gps_lock"))

        process.terminate()
        process.wait()
        until(lambda: "no service is running" in (feed.units()[0].fault or ""))
        job = feed.start("A0", Command(action=Action.LOCK))
        assert "nothing was sent" in until(lambda: job.outcome)
        station.start("concentrator")
        until(lambda: feed.units()[0].fault is None)
        assert watched(feed, station, 10).start_ns == block(20, 10).start_ns


def test_a_concentrator_of_the_last_release_is_named_as_the_reason_for_no_samples(station):
    station.plug_in("A0")
    station.configure("A0")
    process = station.start("concentrator")
    status = station.status()
    process.terminate()
    process.wait()
    place, stack = find_place(str(station.config), print), AsyncExitStack()
    serving = control.serving(station.buffer, {"status": lambda: status}, Problems("old"))
    with background_loop() as run:
        run(stack.enter_async_context(serving))
        with open_feed(place) as feed:
            (unit,) = feed.units()
        run(stack.aclose())
    assert "earlier release" in unit.fault and list(map(str, unit.channels)) == ["XX.A0..BHZ"]
