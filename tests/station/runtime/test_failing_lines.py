"""No exception ends a line's task, or a worker's supervisor, unseen."""

import asyncio
import os
import termios

import pytest
import serial

from ndc.workers.supervisor import Supervisor
from station.runtime.conversation import Caller, SerialPort, Socket
from station.runtime.io_loop import IoLoop
from station.runtime.problems import Problems
from tests.support.waiting import PATIENCE_S

UNPLUGGED = termios.error(5, "Input/output error")


class Redialler(Caller):
    def __init__(self, endpoint):
        super().__init__()
        self.endpoint, self.reasons = endpoint, []

    def dial(self, now_ns):
        return self.endpoint

    def receive(self, data, now_ns):
        pass

    def closed(self, reason, now_ns):
        self.reasons.append(reason)


def run_until(is_done, set_up):
    async def run():
        io_loop = IoLoop(0.01)
        set_up(io_loop)
        async with asyncio.timeout(PATIENCE_S):
            await io_loop.run(lambda now_ns: is_done() and io_loop.stop())

    asyncio.run(run())


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize("step", ["_reconfigure_port", "read"])
@pytest.mark.parametrize("error", [UNPLUGGED, TypeError("a bug")])
def test_a_serial_port_that_fails_in_any_way_is_opened_again(monkeypatch, step, error):
    monkeypatch.setattr(serial.Serial, step, failing(error))
    ours, theirs = os.openpty()
    caller = Redialler(SerialPort(os.ttyname(theirs), 19200))
    run_until(lambda: len(caller.reasons) > 1, lambda io_loop: io_loop.add_caller(caller))
    os.close(ours), os.close(theirs)
    if (step, error) == ("_reconfigure_port", UNPLUGGED):
        assert caller.reasons[0] == "Input/output error"
    assert all(caller.reasons)


def test_a_listener_with_an_impossible_name_is_reported_and_tried_again(monkeypatch):
    monkeypatch.setattr(IoLoop, "listen", failing(UnicodeError("label too long")))
    problems = Problems("NDC")
    run_until(
        lambda: problems.counts["listen"] > 1,
        lambda io_loop: io_loop.keep_trying_to_listen(Socket("127.0.0.1", 0), print, problems),
    )
    assert "label too long" in problems.latest


def test_any_other_task_that_fails_ends_the_loop_with_its_error():
    async def fail():
        raise KeyError("a bug")

    with pytest.raises(KeyError):
        run_until(lambda: False, lambda io_loop: io_loop._start(fail()))


def test_a_worker_that_prints_nonsense_is_started_again():
    problems = Problems("NDC")

    async def run():
        task = asyncio.create_task(Supervisor("zen", "this", b"", problems).run())
        while not (problems.counts["worker"] or task.done()):
            await asyncio.sleep(0.01)
        is_alive = not task.done()
        task.cancel()
        return is_alive

    assert asyncio.run(run())
    assert problems.latest.endswith("starting it again")
