"""The live demos, and the faults that a user causes in them."""

import fcntl
import json
import os
import signal
import subprocess
import termios
import time
from contextlib import contextmanager, suppress
from urllib.request import urlopen

import pytest

from concentrator.status import ask_concentrator
from ndc.status import ask_ndc
from station.times import iso
from tests.support.processes import ARRAYSTATION, started
from tests.support.waiting import PATIENCE_S, until


@contextmanager
def piped_demo(folder, *flags):
    """Gives a function that returns what has been printed."""

    def printed():
        assert demo.poll() is None, output.read_text()
        return output.read_text()

    command, output = (*ARRAYSTATION, "demo", "--dir", folder, *flags), folder / "output"
    with (
        output.open("w") as file,
        started(*command, stdin=subprocess.DEVNULL, stdout=file, stderr=file) as demo,
    ):
        until(lambda: "Write 1 or 0" in printed())
        yield printed
        demo.send_signal(signal.SIGINT)
        assert demo.wait(PATIENCE_S) == 0


def switch(inputs, pattern, value):
    paths = list(inputs.glob(pattern))
    assert paths
    for path in paths:
        path.write_text(f"{value}\n")


def test_every_kind_of_digitizer_can_be_unplugged_and_lose_gps_and_come_back(tmp_path):
    def channels():
        units = ask_concentrator(tmp_path / "buffer").digitizers
        return [c for each in units for c in each.channels if c.awaited_s is not None]  # No coil.

    def sites_without_gps():
        flags = ask_ndc(tmp_path / "frames").stations[0].flags
        return {site for site, each in flags.items() if "gps unlocked" in each}

    with piped_demo(tmp_path, "--digitizer", "mixed") as printed:
        inputs = tmp_path / "inputs"
        switch(inputs, "*-no-gps", 1)
        until(lambda: len(sites_without_gps()) == 8)  # NP has no word for it.

        switch(inputs, "*-unplugged", 1)
        until(lambda: all((each.silent_s or 0) > 12 for each in channels()))
        switch(inputs, "*-no-gps", 0)
        switch(inputs, "*-unplugged", 0)
        back = iso(time.time_ns())
        until(lambda: all(each.latest_time > back for each in channels()))
        until(lambda: not sites_without_gps())

        switch(inputs, "link-cut", "yes")
        until(lambda: "link-cut: holds 'yes'; write 1 or 0" in printed())
        assert "SPITS SPB5: plugged in again" in printed() and "link: cut" not in printed()


def test_keys_in_a_terminal_cause_and_undo_faults_and_leave_it_as_it_was(tmp_path):
    near, far = os.openpty()
    os.set_blocking(near, False)
    modes, shown = termios.tcgetattr(far), bytearray()

    def shows(text):
        with suppress(BlockingIOError):
            while True:
                shown.extend(os.read(near, 65536))
        return text.encode() in shown

    def press(keys, then):
        shown.clear()
        os.write(near, keys)
        until(lambda: shows(then))

    def is_linked():
        shows("")
        return ask_ndc(tmp_path / "frames").stations[0].connected

    with started(
        *ARRAYSTATION, "demo", "--dir", tmp_path, stdin=far, stdout=far, stderr=far,
        env=os.environ | {"TERM": "xterm", "LINES": "30", "COLUMNS": "100"},
        start_new_session=True, preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    ) as demo:  # fmt: skip
        until(lambda: shows("unplug"))
        press(b"\x1b[B\x1b[Bg", then="gps unlocked at 1 site")
        assert ask_ndc(tmp_path / "frames").stations[0].flags == {"SPA2": ["gps unlocked"]}
        press(b"\x1b[Au", then="SPITS SPA1: unplugged")
        press(b"l", then="SPITS link: cut")
        until(lambda: not is_linked())
        press(b"l", then="SPITS link: restored")
        until(is_linked)
        press(b"q", then="Stopped")
        assert demo.wait(PATIENCE_S) == 0
    assert termios.tcgetattr(far) == modes
    os.close(near)
    os.close(far)


def test_the_network_runs_live_with_pages_and_locates_its_earthquake(tmp_path):
    def stations():
        return {each.name: each for each in ask_ndc(tmp_path / "frames").stations}

    def get(path):
        web = json.loads((tmp_path / "endpoints.json").read_text())["web"]
        with urlopen(web + path, timeout=PATIENCE_S) as answer:
            return answer.read().decode()

    def is_located():
        rows = [row.split("|") for row in get("/fdsnws/event/1/query?format=text").splitlines()[1:]]
        return any(abs(float(r[2]) - 65.3) < 0.5 and abs(float(r[3]) - 22.5) < 1 for r in rows)

    with piped_demo(tmp_path, "--network", "--live") as printed:
        switch(tmp_path / "HFS/inputs", "link-cut", 1)
        until(lambda: [name for name, each in stations().items() if not each.connected] == ["HFS"])
        switch(tmp_path / "HFS/inputs", "link-cut", 0)
        until(lambda: all(s.connected and s.frames["verified"] for s in stations().values()))
        until(lambda: all(each.diagnosis for each in stations().values()))
        assert all(name in get("/") for name in ("SPITS", "ARCES", "FINES", "HFS"))
        until(is_located)
        until(lambda: "Alert  Event at" in printed())
        assert "65.3N 22.5E, magnitude 3.6" in printed()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--live --json", "leave out --replay and --json"), ("--network --link vsat", "add --live")],
)
def test_flags_that_do_not_go_together_are_named(cli, flags, cause):
    assert cause in cli("demo", *flags.split(), status=2).stderr
