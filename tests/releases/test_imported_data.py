"""A catalogue of format 2, and a store with imported data, must open in every later release.

Never change their files. The NDC imported 50 s of signed frames and then 70 s of miniSEED, which
hold one earthquake. Its archive is left out.
"""

import shutil
from pathlib import Path

import pytest

from sim.network.recorded import DirectNdc
from tests.support.carried import Site


@pytest.fixture
def site(tmp_path, cli):
    folder = shutil.copytree(Path(__file__).with_name("0.2.0") / "imported", tmp_path / "site")
    return Site(folder / "ndc.toml", cli)


def test_the_results_are_there(site):
    assert [each.phase for each in site.detections()] == ["P", "S"]
    assert [len(each.arrivals) for each in site.events()] == [2]


@pytest.mark.slow
def test_the_archive_comes_back_from_both_kinds_of_data_and_nothing_is_outdated(site):
    events = site.events()
    with DirectNdc(site.config) as ndc:
        ndc.wait(1, flush=True)
        assert ndc.status().stations[0].detector.advice == []
        assert not ndc.core.intakes["SPITS"].numbers.acknowledged()
    counts = {"D": 0, "R": 0}
    for trace in site.archive():
        counts[trace.stats.mseed.dataquality] += len(trace)
    assert (counts, site.events()) == ({"D": 5000, "R": 7000}, events)
