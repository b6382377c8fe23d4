import json

import pytest

from seismology.bulletins import to_quakeml
from seismology.bulletins.comparison import compare_events
from seismology.bulletins.reported import ReportedEvent, ReportedMagnitude, ReportedOrigin
from seismology.events import Ellipse
from station.times import seconds_to_ns
from tests.support.bulletins import shaken


def event(name, time_s, north_deg=0, east_deg=0, ellipse=None, depth_km=0, magnitudes=()):
    origin = ReportedOrigin(seconds_to_ns(1e9 + time_s), north_deg, east_deg, depth_km, ellipse)
    return ReportedEvent(name, origin, tuple(ReportedMagnitude(*each) for each in magnitudes))


def pairs(ours, theirs):
    return [each.ours.id + each.theirs.id for each in compare_events(ours, theirs).matched]


def test_the_best_pair_goes_first_and_each_event_is_matched_once():
    ours, theirs = [event("a", 0), event("b", 6), event("c", 500)], [event("B", 5), event("D", 90)]
    found = compare_events(ours, theirs)
    assert pairs(ours, theirs) == ["bB"]
    assert [[e.id for e in each] for each in (found.extra, found.missed)] == [["a", "c"], ["D"]]


def test_time_trades_against_distance_and_depth_within_the_ellipses_reach():
    long = Ellipse(900, 50, 0)
    assert pairs([event("a", -100, 10, 0, long)], [event("A", 0)]) == ["aA"]
    assert pairs([event("a", -100, 0, 10, long)], [event("A", 0)]) == []
    assert pairs([event("a", -100, 0, 0, long)], [event("A", 0)]) == []
    assert pairs([event("a", -60)], [event("A", 0, depth_km=580)]) == ["aA"]


def test_a_vague_event_does_not_take_a_sharp_ones_partner():
    ours = [event("vague", 2, 3, 0, Ellipse(3000, 3000, 0)), event("sharp", 4, 0.5)]
    assert pairs(ours, [event("", 0)]) == ["sharp"]


def test_the_date_line_the_ellipse_and_like_magnitudes():
    sizes = [("mb", 5.2), ("ML", 4.0), ("Ms", 5.0, True)]
    ours = event("a", 0, 0, 179.9, Ellipse(30, 10, 0), magnitudes=sizes)
    theirs = event("A", 0, 0, -179.9, magnitudes=[("Mw", 6), ("mb", 5), ("mb", 3), ("Ms", 6)])
    (match,) = compare_events([ours], [theirs]).matched
    assert (match.distance_km, match.is_inside) == (22.2, False)
    assert match.magnitude_differences == {"mb": 0.2}


def test_the_command_takes_any_two_formats(cli, tmp_path):
    events = [
        shaken("a", "2020-01-01T00:00:00", 40, 80),
        shaken("b", "2020-01-02T00:00:00", 40, 80),
    ]
    assert len(compare_events(events, events[:1]).matched) == 1
    (ours := tmp_path / "ours.xml").write_text(to_quakeml(events))
    (theirs := tmp_path / "theirs.csv").write_text(
        "name,time,latitude,longitude,mag,magType\n"
        "X,2020-01-01T00:00:01Z,40.05,80,5.3,mb\nY,2020-01-03T00:00:00Z,1,2,,\n"
    )
    result = json.loads(cli("compare", ours, theirs, "--json").stdout)
    (match,) = result["matched"]
    assert (match["theirs"]["id"], match["inside_ellipse"], match["time_difference_s"]) == (
        "X",
        True,
        -1,
    )
    assert result["summary"]["magnitude_differences"]["mb"]["median"] == pytest.approx(-0.3)
    assert "1 matched, 1 missed, 1 extra." in cli("compare", ours, theirs).stdout
