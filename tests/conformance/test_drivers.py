"""What every driver must do: against the simulator in virtual time, or a real digitizer.

    pytest tests/conformance --digitizer concentrator.toml:SPA0

A real one is only read, unless --digitizer-writes is given. Stop the concentrator first.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from concentrator.settings import ConcentratorSettings
from drivers.commands import Action, Command, CommandJob
from drivers.driver import LINE_ERRORS
from drivers.settings import DigitizerSettings
from sim.digitizers.kinds import SINGLE_KINDS
from station.runtime.settings import load_settings
from station.status import Flag
from station.times import SECOND_NS, span_ns
from tests.support.builders import at, block
from tests.support.driver_runs import DriverRun, RealRun, VirtualRun, conforming_unit

RUN_S = 60


def pytest_generate_tests(metafunc):
    option = metafunc.config.getoption("--digitizer")
    if option is None:
        cases = [(kind, number) for kind in SINGLE_KINDS for number in (1, 2)]
        metafunc.parametrize("case", cases, ids=[f"{kind}-{number}" for kind, number in cases])
        return
    path, _, name = option.partition(":")
    settings = load_settings(Path(path), ConcentratorSettings)
    tables = [table for table in settings.digitizers if name in ("", table.name)]
    if not tables:
        raise pytest.UsageError(f"{path} has no digitizer {name}")
    limit = pytest.mark.timeout(3 * DriverRun.patience_s)
    metafunc.parametrize(
        "case", [pytest.param((t, settings.station), id=t.name, marks=limit) for t in tables]
    )


@pytest.fixture
def run(case, request):
    if isinstance(case[0], DigitizerSettings):
        return RealRun(*case, request.config.getoption("--digitizer-writes"))
    return VirtualRun(conforming_unit(*case))


def test_every_stream_comes_unbroken_with_the_state_of_its_clock(run):
    # NP's status packets are not understood. Its bands lie above NMXP's channels.
    keys = [key.rpartition("/")[2] for key in run.table.streams]
    tells_health = not (run.driver.kind == "nanometrics-udp" and int(keys[0]) > 7)
    healths = run.driver.health.values()
    # A unit's history must not pass for a minute of live data.
    until_s = run.now_s() + RUN_S
    run.listen_until(
        lambda: (
            run.now_s() >= until_s
            and run.has(RUN_S)
            and (not tells_health or all(each.is_locked is not None for each in healths))
        )
    )
    assert not any(run.driver.problems.counts[kind] for kind in LINE_ERRORS)
    for runs in run.runs().values():
        assert len({each.rate_hz for each in runs}) == 1
        assert all(a.end_ns < b.start_ns + span_ns(1, a.rate_hz) // 2 for a, b in pairwise(runs))
        if run.is_simulated:
            (only,) = runs
            rate = int(only.rate_hz)
            assert only.start_ns == at(0)
            assert np.array_equal(only.samples, block(0, len(only) / rate, rate=rate).samples)


def test_a_new_driver_fetches_what_was_sent_while_none_listened(run):
    if run.driver.kind == "cd11" and not run.may_write:
        pytest.skip("needs --digitizer-writes")
    if not run.driver.can_resend:
        pytest.skip("this digitizer is not asked to resend")
    run.listen_until(lambda: run.has(20))
    before = {channel: runs[-1] for channel, runs in run.runs().items()}
    run.new_driver(run.driver.resume_point())
    run.stay_away(30)
    run.listen_until(
        lambda: all(
            runs[-1].start_ns <= before[channel].start_ns
            and runs[-1].end_ns >= before[channel].end_ns + 40 * SECOND_NS
            for channel, runs in run.runs().items()
        )
    )


def test_a_calibration_is_carried_out_or_refused_in_words(run):
    job = CommandJob(Command(action=Action.SINE, minutes=1, amplitude_percent=10))
    if run.driver.no_commands_because:
        run.driver.start(job)
        assert (job.state, "takes no commands: " in job.outcome) == ("failed", True)
        return
    if not run.may_write:
        pytest.skip("needs --digitizer-writes")
    started = []

    def is_done():
        if not started and run.has(20):
            started.append(run.driver.start(job))
        is_flagged = any(Flag.CALIBRATING in each.status.flags for each in run.blocks)
        return job.state == "failed" or (job.state == "done" and is_flagged and run.has(120))

    run.listen_until(is_done)
    assert job.state == "done", job
