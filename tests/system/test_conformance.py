"""The conformance tests' way to a real digitizer, with simulated ones on real lines."""

import subprocess
import sys
from pathlib import Path

import pytest

from sim.digitizers.kinds import SINGLE_KINDS
from station.formats.toml_text import digitizer_toml
from tests.conformance import test_drivers as conformance
from tests.support.benches import Bench
from tests.support.driver_runs import BenchRun, conforming_unit
from tests.support.processes import started
from tests.support.waiting import until


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("kind", SINGLE_KINDS)
@pytest.mark.parametrize(
    "check",
    [
        conformance.test_every_stream_comes_unbroken_with_the_state_of_its_clock,
        conformance.test_a_new_driver_fetches_what_was_sent_while_none_listened,
    ],
    ids=["unbroken", "resent"],
)
def test_each_driver_conforms_on_real_lines(check, kind, number, tmp_path):
    with Bench(conforming_unit(kind, number), tmp_path) as bench:
        check(BenchRun(bench))


@pytest.mark.parametrize(
    ("options", "outcome"), [([], "1 skipped"), (["--digitizer-writes"], "1 passed")]
)
def test_the_named_digitizer_of_a_file_is_calibrated_only_if_allowed(options, outcome, tmp_path):
    unit, config = conforming_unit("guralp-serial"), tmp_path / "concentrator.toml"
    other = {"name": "A1", "port": str(tmp_path / "absent"), "streams": {"A1Z2": "XX.A1..BHZ"}}
    command = sys.executable, "-m", "pytest", "tests/conformance", "--digitizer", f"{config}:A0"
    options = [*options, "-k", "calibration", "-p", "no:cacheprovider"]
    with Bench(unit, tmp_path) as bench:
        tables = map(digitizer_toml, [bench.table, bench.table | other])
        config.write_text("\n".join(['station = "XARR"', *tables]))
        with started(
            *command, *options, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, text=True
        ) as tests:
            until(lambda: bench.sample_if_idle() or tests.poll() is not None)
            printed = tests.stdout.read()
    assert tests.returncode == 0 and f"= {outcome}, 2 deselected" in printed, printed
    assert (unit.sensor.calibration is not None) == (outcome == "1 passed")
