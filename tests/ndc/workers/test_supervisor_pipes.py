import asyncio
import gc

from ndc.workers.supervisor import Supervisor
from station.runtime.problems import Problems


def test_a_worker_that_dies_with_unread_input_leaves_no_traceback(caplog):
    supervisor = Supervisor("detector", "keyword", bytes(1_000_000), Problems("test"))
    assert asyncio.run(supervisor._run_once()) == 0
    gc.collect()
    assert "Traceback" not in caplog.text
