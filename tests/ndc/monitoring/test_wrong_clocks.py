"""The checks while the clock of a digitizer, the station's host or the NDC is wrong."""

import pytest

from station.times import HOUR_NS, SECOND_NS
from tests.support.watching import WatchedWorld, running

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("step_s", [600, 3600])
def test_a_clock_that_was_ahead_for_a_moment_leaves_no_false_silence(tmp_path, step_s):
    world = running(tmp_path)
    world.units["A1"].clock.error_ns = step_s * SECOND_NS
    world.watch(20)
    world.units["A1"].clock.error_ns = 0
    views = world.watch(100)
    assert (views.level("channels"), views.text("masses")) == ("good", "centred")
    assert world.station.core.acquisition.health.data_time_ns(
        world.station.host.now_ns()
    ) == pytest.approx(world.scheduler.now_ns, abs=10 * SECOND_NS)


@pytest.mark.parametrize(
    ("error_s", "words"),
    [(60, "its data is dated in the future"), (-3600, "only data of earlier times arrives")],
)
def test_a_clock_that_stays_wrong(tmp_path, error_s, words):
    world = running(tmp_path)
    world.units["A1"].clock.error_ns = error_s * SECOND_NS
    views = world.watch(200)
    assert views.level("channels") == "warning" and f"A1: {words}" in views.alarms["channels"]


def test_a_host_whose_clock_is_ahead(tmp_path):
    world = WatchedWorld(tmp_path)
    world.station.clock_error_ns = 2 * HOUR_NS
    views = world.start().watch(60)
    assert views.level("concentrator") == "warning" and "is ahead" in views.alarms["concentrator"]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("dies_first", [False, True])
def test_silence_is_told_after_the_ndcs_clock_is_put_back(tmp_path, dies_first, restarts):
    world = WatchedWorld(tmp_path)
    world.ndc.clock_error_ns = HOUR_NS
    world.start().watch(60)
    cable = world.cables[world.units["A1"]]
    if dies_first:
        cable.cut(silently=False)
        world.watch(60)
    world.ndc.clock_error_ns = 0
    if restarts:
        world.restart_services()
    views = world.watch(2)
    assert not dies_first or views.site_level("A1") != "good"
    world.watch(30)
    cable.cut(silently=False)
    assert world.watch(60).site_level("A1") == "fault"
    assert "A1: no answer" in world.watch(70).alarms["channels"]
    world.link.cut(silently=True)
    assert "no contact" in world.watch(60).alarms["silent"]
