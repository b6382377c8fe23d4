import json

import pytest

from sim.ground import GroundMotion
from station.metadata.writing import write_sensors
from tests.support.reprocessing import EVENTS, SENSORS, archive, at, reprocess


def test_pieces_on_a_dask_cluster_agree_with_the_whole(cli, tmp_path):
    distributed = pytest.importorskip("distributed")
    root, inventory = tmp_path / "sds", tmp_path / "stations.xml"
    write_sensors(SENSORS, inventory)
    archive(root, GroundMotion(SENSORS, 5, EVENTS).blocks(at(-1800), at(1800)))
    whole = json.loads(cli("detect", root, "--inventory", inventory, "--json").stdout)["detections"]
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        options = "--inventory", inventory, "--scheduler", cluster.scheduler_address
        result = reprocess(cli, root, tmp_path / "out", *options)
        assert cluster.scheduler.n_tasks == 4
    assert result["detections"] == whole and len(whole) == 6
