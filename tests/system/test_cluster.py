import json

import pytest

from sim.ground import GroundMotion
from station.metadata.inventory import write_sensors
from tests.support.reprocessing import EVENTS, SENSORS, archive, at, reprocess


@pytest.fixture(scope="module")
def ground():
    return GroundMotion(SENSORS, 5, EVENTS).blocks(at(-1800), at(1800))


@pytest.fixture(scope="module")
def folder(tmp_path_factory, ground):
    folder = tmp_path_factory.mktemp("reprocess")
    write_sensors(SENSORS, folder / "stations.xml")
    archive(folder / "sds", ground)
    return folder


@pytest.fixture(scope="module")
def whole(cli, folder):
    result = cli("detect", folder / "sds", "--inventory", folder / "stations.xml", "--json")
    found = json.loads(result.stdout)["detections"]
    assert [each["phase"] for each in found] == ["P", "S"] * 3
    return found


def test_pieces_on_a_dask_cluster_agree_with_the_whole(cli, folder, whole, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        options = "--inventory", folder / "stations.xml", "--scheduler", cluster.scheduler_address
        result = reprocess(cli, folder / "sds", tmp_path, *options)
        assert cluster.scheduler.n_tasks == 4
    assert result["detections"] == whole
