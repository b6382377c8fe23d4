"""Services that cannot start, or are ended while they do."""

import os
import shutil
import subprocess
from contextlib import suppress

import pytest

from tests.support.processes import ARRAYSTATION, started
from tests.support.waiting import PATIENCE_S, until


@pytest.mark.parametrize(
    ("service", "needed"), [("concentrator", "keys"), ("ndc", "trust"), ("ndc", "stations.xml")]
)
def test_a_missing_file_stops_a_service_with_status_2(cli, spits, tmp_path, service, needed):
    shutil.copytree(spits, tmp_path / "copy", ignore=shutil.ignore_patterns(needed))
    assert (
        f"copy/{needed}: " in cli(service, tmp_path / "copy" / f"{service}.toml", status=2).stderr
    )


def test_an_ndc_that_is_killed_while_its_workers_are_set_up_leaves_no_traceback(station):
    def open_inventory():
        with suppress(OSError):  # Until it has a reader, whom it then keeps waiting.
            return os.open("stations.xml", os.O_WRONLY | os.O_NONBLOCK)

    os.mkfifo("stations.xml")
    with station.ndc_config.open("a") as file:
        file.write('inventory = "stations.xml"\n')
    with started(*ARRAYSTATION, "ndc", station.ndc_config, stderr=subprocess.PIPE) as ndc:
        inventory = until(open_inventory)
        ndc.kill()
        ndc.wait(PATIENCE_S)
        os.close(inventory)
        assert ndc.communicate(timeout=PATIENCE_S)[1] == b""
