"""Relocating the repeats that a template has found at an NDC."""

import json

import pytest

from ndc.processing.repeat_clusters import StoredCluster
from station import InputError
from station.metadata.geometry import Sensor
from station.times import SECOND_NS
from tests.support.analysts import Analyst, review_service
from tests.support.clusters import ORIGIN_NS, recorded, simulated_cluster
from tests.support.fed_ndc import FedNdc


@pytest.mark.slow
def test_a_templates_repeats_are_placed_from_the_archive(cli, tmp_path):
    _, picks, true_km = simulated_cluster("local", 2, 1, closer=8)
    blocks, places = recorded(picks, 20, 1), {p.station.name: p.station for p in picks["E0"]}
    sensors = [
        Sensor(b.channel, place.latitude_deg, place.longitude_deg, 0, b.rate_hz)
        for b in blocks
        for place in [places[b.channel.site]]
    ]
    later_ns = ORIGIN_NS + 100 * SECOND_NS
    with FedNdc(tmp_path, sensors) as ndc:
        ndc.feed([each.between(0, later_ns) for each in blocks])
        service = review_service(ndc.settings)
        anna = Analyst(service, service.begin(ORIGIN_NS, "anna"))
        for pick in picks["E0"]:
            anna.do("add", station=pick.station.name, time=pick.time_ns / 1e9, phase=pick.phase)
        anna.do("locate").do("accept").do("template", band=(2, 8))
        ndc.wait(10)
        ndc.feed([each.between(later_ns, each.end_ns) for each in blocks])
    words = "relocate", tmp_path / "ndc.toml", "--master", anna.id

    found = json.loads(cli(*words, "--json").stdout)["events"]
    assert [round(each["after_master_s"]) for each in found] == [0, 150, 300]
    for each, offset_km in zip(found[1:], true_km.values(), strict=True):
        assert [each["east_km"], each["north_km"]] == pytest.approx(offset_km[:2], abs=0.025)
    stored, whole = StoredCluster(ndc.settings), (0, 2 * ORIGIN_NS)
    assert len(stored.repeats_ns(anna.id, picks["E0"], (later_ns + 100 * SECOND_NS, whole[1]))) == 1
    with pytest.raises(InputError, match="no template pit"):
        stored.repeats_ns("pit", picks["E0"], whole)
    with pytest.raises(InputError, match="not of the master"):
        stored.repeats_ns(anna.id, picks["E1"], whole)
