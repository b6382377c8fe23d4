import json
from dataclasses import replace

import pytest

from fieldkit.checks import Examination, judge_channels, judge_polarity
from fieldkit.checks.events import KnownEvent
from seismology.earth.sphere import wrap_deg
from seismology.waveforms.files import read_waveforms
from station.metadata.inventory import read_sensors
from station.times import parse_time_ns
from tests.support.field_builders import (
    check_orientation,
    check_polarity,
    excerpt,
    negated,
    recording,
    with_verdict,
)

PILBARA = "psar_2013_noise_orientation"


def published(reference_data, name):
    return json.loads((reference_data / "arrays" / name / "truth.json").read_text())["published"]


def hidden(sensors, but):
    return [s if s.channel.site == but else replace(s, azimuth_deg=0.0) for s in sensors]


@pytest.mark.slow
def test_pilbara_within_4_degrees_and_the_far_sensor_refused(reference_data):
    blocks, sensors = recording(reference_data, PILBARA)
    results = check_orientation(blocks, hidden(sensors, "PSA00"), reference="PSA00")
    found = {each.instrument.site: each.azimuth_deg for each in results}
    truth = published(reference_data, PILBARA)["bh1_azimuth_deg"]
    assert found.keys() == truth.keys()
    assert found.pop("PSAD1") is None
    assert max(abs(wrap_deg(found[site] - truth[site])) for site in found) < 4


def test_step_table_with_oblique_axes(reference_data):
    blocks, sensors = recording(reference_data, "step_table_2017")
    _, turned = check_orientation(blocks, hidden(sensors, "TRC1"), reference="TRC1")
    assert turned.azimuth_deg == pytest.approx(335, abs=1)


def test_kevo_by_two_explosions(reference_data):
    blocks, sensors = recording(reference_data, "kev_2007_hukkakero")
    events = published(reference_data, "kev_2007_hukkakero")["events"].values()
    sources = [KnownEvent(parse_time_ns(e["time"]), e["latitude"], e["longitude"]) for e in events]
    (result,) = check_orientation(blocks, sensors, sources=sources)
    assert [each.apparent_deg for each in result.motions] == pytest.approx([193.6] * 2, abs=3)
    assert abs(result.error_deg) < 3

    # The waves come from the south, and so say little about the east component.
    results = check_polarity(negated(blocks, "BHN"), sensors, sources=sources)
    assert with_verdict(results, "reversed") == {"KEV.BHN"}
    assert "KEV.BHE" in with_verdict(results, "undetermined")
    assert check_orientation(blocks, sensors)[0].azimuth_deg is None


@pytest.mark.parametrize(
    ("name", "span_s", "site"),
    [
        ("yka_2012_okhotsk", (0, 600), "YKR1"),
        ("yka_2012_okhotsk", (2254, 2284), "YKB0"),
        ("ilar_2017_dprk", (0, 300), "IL18"),
        (PILBARA, (0, 600), "PSAB2"),
    ],
)
@pytest.mark.slow
def test_one_negated_vertical(reference_data, name, span_s, site):
    blocks, sensors = recording(reference_data, name)
    blocks = excerpt(blocks, *span_s)
    (vertical,) = (b.channel for b in blocks if b.channel.site == site)
    assert not any(each.fault for each in check_polarity(blocks, sensors))
    results = check_polarity(negated(blocks, str(vertical)), sensors)
    assert [each.channel for each in results if each.verdict == "reversed"] == [vertical]


@pytest.mark.slow
def test_every_north_reversed_shows_in_real_microseisms_alone(reference_data):
    blocks, sensors = recording(reference_data, PILBARA)
    results = check_polarity(negated(excerpt(blocks, 0, 1200), "BH1"), sensors)
    sites = "PSA00", "PSAA1", "PSAA2", "PSAB1", "PSAC1", "PSAC2"
    assert with_verdict(results, "reversed") == {f"{site}.BH1" for site in sites}


def test_a_sensor_of_another_kind_is_not_called_reversed(reference_data):
    """NAO05 falls off like a geophone, which puts it half a cycle from its neighbours."""
    folder = reference_data / "arrays" / "noa_2021_bitdalsvatnet"
    blocks = read_waveforms([folder / "window_1740.mseed"])
    blocks = [block for block in blocks if block.channel.site.startswith("NAO")]
    exam = Examination(blocks, read_sensors(folder / "stations.xml"))
    assert [(f.kind, f.channels[0].site) for f in exam.corrected] == [("response", "NAO05")]
    assert not with_verdict(judge_polarity(exam), "reversed")


def test_unrelated_noise_decides_nothing(reference_data):
    blocks, sensors = recording(reference_data, "ilar_2017_dprk")
    apart = [
        replace(block.part(7000 * n, 7000 * n + 4000), start_ns=block.start_ns)
        for n, block in enumerate(blocks)
    ]
    assert {each.verdict for each in check_polarity(apart, sensors)} == {"undetermined"}


def test_pilbara_has_slow_pulses_and_no_other_fault(reference_data):
    """The pulses are model-labelled, from a plot of the raw counts."""
    blocks, sensors = recording(reference_data, PILBARA)
    conditions = judge_channels(Examination(excerpt(blocks, 0, 1500), sensors))
    found = {(f.kind, str(f.channels[0])) for each in conditions for f in each.findings}
    assert {kind for kind, _ in found} == {"pulses"}
    assert {("pulses", "AU.PSAC1.00.BH2"), ("pulses", "AU.PSAD2.00.BHZ")} <= found
