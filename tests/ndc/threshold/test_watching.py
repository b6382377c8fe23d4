"""An NDC's traces, checks and alarms for a watched site."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ndc.health import Level
from ndc.monitoring.alarms import AlarmOutbox, StationAlarms
from ndc.monitoring.metrics import ndc_metrics
from ndc.monitoring.snapshot import Snapshots
from ndc.settings import NdcSettings
from ndc.sources import Sources
from ndc.threshold.limits import NdcLimits
from seismology.threshold.maps import MapGrid
from station.errors import InputError
from station.metadata.writing import write_sensors
from station.runtime.settings import load_settings
from station.status import ChannelStatus, Flag
from station.times import DAY_NS, HOUR_NS, SECOND_NS
from tests.support.thresholds import (
    ORIGIN_S,
    SITE,
    SmallArray,
    WatchingNdc,
    with_gain_stated,
    write_network,
    write_watching_ndc,
)

SECONDS = range(ORIGIN_S - 80, ORIGIN_S + 80)
ARRAYS = [SmallArray(name, events=[(0, 5.5)], noise_counts=300) for name in ("AA", "BB")]


def trace(ndc, site=0, without=()):
    limits = NdcLimits(Sources(ndc.settings))
    return limits.trace(ndc.settings.threshold.sites[site], SECONDS, 1, without)


@pytest.fixture
def ndc(tmp_path):
    with WatchingNdc(write_watching_ndc(tmp_path, ARRAYS)) as ndc:
        yield ndc


def feed_all(ndc):
    for each in ARRAYS:
        ndc.feed(each.name, each.blocks())
    ndc.settle()
    return trace(ndc).highest


def test_the_live_trace_and_the_map_are_those_of_the_command(ndc, cli, tmp_path):
    live = feed_all(ndc)
    done = cli("threshold", *write_network(tmp_path, ARRAYS), "--target", "0,0", "--json")
    steps = json.loads(done.stdout)["thresholds"]
    first = next(
        n for n, each in enumerate(steps) if each["time"].startswith("2026-03-01T11:58:40")
    )
    assert live == pytest.approx([e["magnitude"] for e in steps[first:][: len(SECONDS)]], abs=0.025)
    assert live[80] == pytest.approx(5.5 + 1.28 * 0.3 / 2**0.5, abs=0.05)
    limits = NdcLimits(Sources(ndc.settings))
    found = limits.map(MapGrid.over("-0.1,0.1,-0.1,0.1", 0.2), ORIGIN_S)
    assert found.limit(limits.choices()).magnitudes == pytest.approx([live[80]], abs=0.025)
    assert ndc.status().threshold.late_s_to_do == 0


def test_late_data_fills_in_the_trace_as_if_it_had_come_in_time(ndc, tmp_path):
    array, ndc_blocks = ARRAYS[0], ARRAYS[0].blocks()
    hole_ns = [(array.arrival_s // 10 * 10 + n) * SECOND_NS for n in (-10, 20)]
    ndc.feed("AA", [each.between(0, hole_ns[0]) for each in ndc_blocks])
    ndc.feed("AA", [each.between(hole_ns[1], 2**62) for each in ndc_blocks])
    ndc.settle()
    assert np.isnan(trace(ndc).highest[80]) and trace(ndc).highest[20] < 4.6
    ndc.feed("AA", [each.between(*hole_ns) for each in ndc_blocks])
    ndc.feed("BB", ARRAYS[1].blocks())
    ndc.wait(61)
    (tmp_path / "whole").mkdir()
    with WatchingNdc(write_watching_ndc(tmp_path / "whole", ARRAYS)) as other:
        assert trace(ndc).highest == pytest.approx(feed_all(other), abs=0.015)


def test_corrected_metadata_remake_the_trace(ndc, tmp_path):
    before = feed_all(ndc)
    for each in ARRAYS:
        write_sensors(with_gain_stated(each.sensors, 0.1), tmp_path / f"{each.name}.xml")
    ndc.settle()
    ndc.settle()
    assert trace(ndc).highest == pytest.approx(before + 1, abs=0.015)


def test_a_lost_file_and_a_new_site_are_made_from_what_is_stored(tmp_path):
    with WatchingNdc(write_watching_ndc(tmp_path, ARRAYS)) as ndc:
        before, now_ns = feed_all(ndc), ndc.now_ns
        for path in tmp_path.glob("threshold.sqlite*"):
            path.unlink()
        ndc.wait(61)
        assert trace(ndc).highest == pytest.approx(before, abs=0.015)
    more = SITE + SITE.replace("Test site", "East").replace("longitude = 0", "longitude = 5")
    with WatchingNdc(write_watching_ndc(tmp_path, ARRAYS, more), now_ns) as ndc:
        ndc.settle()
        assert trace(ndc).highest == pytest.approx(before, abs=0.015)
        assert trace(ndc, site=1).highest[80] < 4.5


def test_a_station_that_is_removed_or_no_longer_described_does_not_count(tmp_path):
    with WatchingNdc(write_watching_ndc(tmp_path, ARRAYS)) as ndc:
        feed_all(ndc)
        recoded = [replace(s, channel=replace(s.channel, channel="SHZ")) for s in ARRAYS[0].sensors]
        write_sensors(recoded, tmp_path / "AA.xml")
        ndc.settle()
        assert list(trace(ndc).stations) == ["BB"]
    with WatchingNdc(write_watching_ndc(tmp_path, ARRAYS[:1])) as ndc:
        assert not trace(ndc).stations


def test_without_a_station(ndc):
    whole, left = feed_all(ndc), trace(ndc, without=["aa"])
    assert left.stations["AA"].counted_s == 0 and (left.station_counts == 1).all()
    assert np.median(left.highest - whole) == pytest.approx(0.25, abs=0.08)


@pytest.mark.parametrize("flag", [Flag.INPUT_SHORTED, Flag.CALIBRATING, Flag.CLIPPED])
def test_flagged_samples_set_no_limit(ndc, flag):
    ndc.feed("AA", [replace(each, status=ChannelStatus(flag)) for each in ARRAYS[0].blocks()])
    ndc.settle()
    assert np.isnan(trace(ndc).highest).all()


class Checks:
    """The checks and alarms of an NDC that began to watch at some time."""

    def __init__(self, ndc, started_ns):
        self.ndc, self.snapshots = ndc, Snapshots(Sources(ndc.settings), started_ns)
        self.outbox = AlarmOutbox(ndc.settings.alerts)
        self.alarms = StationAlarms(self.outbox, lambda *_: None)

    def at(self, now_ns):
        self.snapshots.check_watched_sites(now_ns)
        self.snapshot = self.snapshots.assess(self.ndc.status(), now_ns)
        self.alarms.review(self.snapshot)
        return self.snapshot.watched["Test site"].finding

    @property
    def alarm(self):
        return self.outbox.standing().get("Test site-threshold")


def test_the_alarm_is_for_a_limit_that_stays_high_or_unknown(tmp_path):
    # An event of a few seconds, then ten minutes of aftershocks, then quiet, then no data.
    array = SmallArray("AA", 1, events=[(0, 6), *((n, 5.5) for n in range(300, 900, 8))])
    more = SITE + "alarm_above = 5\nalarm_after_min = 5\n"
    with WatchingNdc(write_watching_ndc(tmp_path, [array], more)) as ndc:
        ndc.feed("AA", array.blocks(400, 1500))
        ndc.settle()
        checks = Checks(ndc, ndc.now_ns - DAY_NS)

        def after(seconds):
            return checks.at((array.arrival_s + 130 + seconds) * SECOND_NS)

        assert after(100).level is Level.GOOD and after(500).level is not Level.WARNING
        assert checks.alarm is None
        assert after(700).level is Level.WARNING and "above 5 for 100 %" in checks.alarm
        metrics = ndc_metrics(checks.snapshot, {}, {})
        assert 'threshold_condition{site="Test site"} 2' in metrics
        assert after(1250).level is after(1400).level is Level.GOOD and checks.alarm is None
        assert after(1900).level is Level.WARNING and checks.alarm == "no limit for 100 % of 5 min"


@pytest.mark.parametrize(("trusted", "level"), [("[]", Level.UNKNOWN), ('["AA"]', Level.GOOD)])
def test_the_last_station_of_a_network_makes_a_site_good_only_if_trusted(tmp_path, trusted, level):
    more = f"[threshold]\ntrusted = {trusted}\n{SITE}alarm_above = 5\nalarm_after_min = 1\n"
    with WatchingNdc(write_watching_ndc(tmp_path, ARRAYS, more)) as ndc:
        ndc.feed("AA", ARRAYS[0].blocks())
        ndc.settle()
        assert Checks(ndc, 0).at(ndc.now_ns + 110 * SECOND_NS).level is level


def test_a_site_is_not_good_before_it_is_checked_nor_long_after(ndc):
    feed_all(ndc)
    checks = Checks(ndc, ndc.now_ns)
    assert checks.at(ndc.now_ns + HOUR_NS) == (Level.UNKNOWN, "no limit for 100 % of 30 min", ())
    stale = checks.snapshots.assess(ndc.status(), ndc.now_ns + 2 * HOUR_NS)
    assert stale.health().thresholds["Test site"].text == "not checked"


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (SITE + SITE.lower(), "the name"),
        (SITE.replace("Test site", "AA"), "AA is the name of a station"),
        (SITE.replace("Test site", "a\\nb"), "name"),
        ('[threshold]\nfile = "events.sqlite"', "which another key names too"),
        ("[[station.threshold_band]]\ndistance_deg = [0, 30]\nband_hz = [1, 3]\n" * 2, "overlap"),
    ],
)
def test_mistakes_in_the_settings(tmp_path, more, words):
    with pytest.raises(InputError, match=words):
        load_settings(write_watching_ndc(tmp_path, ARRAYS, more), NdcSettings)
