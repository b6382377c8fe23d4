"""A named reference is the truth, even against all the other sites."""

from dataclasses import replace

import pytest

from fieldkit.checks import Examination, judge_channels
from station.times import SECOND_NS
from tests.support.field_builders import healthy_station


def conditions(change, sites):
    station = healthy_station()
    blocks = [b for b in station.blocks if b.channel.site in sites and b.channel.channel == "HHZ"]
    blocks = [b if b.channel.site == "SPA0" else change(b) for b in blocks]
    return judge_channels(Examination(blocks, station.sensors, reference="SPA0"))


SITES = [("SPA0", "SPA1"), ("SPA0", "SPA1", "SPA2", "SPA3", "SPB1", "SPB2", "SPB3")]


@pytest.mark.parametrize("sites", SITES)
def test_doubled_gains_fail(sites):
    reference, *others = conditions(lambda b: replace(b, samples=2 * b.samples), sites)
    assert (reference.verdict, reference.gain.ratio) == ("ok", 1)
    for each in others:
        assert [fault.kind for fault in each.findings] == ["gain"]
        assert each.gain.ratio == pytest.approx(2, rel=0.06)


@pytest.mark.parametrize("sites", SITES)
def test_late_clocks_fail(sites):
    reference, *others = conditions(lambda b: replace(b, start_ns=b.start_ns + SECOND_NS), sites)
    assert (reference.verdict, reference.clock.offset_s) == ("ok", 0)
    for each in others:
        assert [fault.kind for fault in each.findings] == ["timing"]
        assert each.clock.offset_s == pytest.approx(1, abs=0.1)
