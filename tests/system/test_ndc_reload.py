"""A real NDC takes up its changed file, while one station sends to it throughout."""

import json
import signal
import socket
from contextlib import suppress
from pathlib import Path
from urllib.request import urlopen

import obspy
import pytest

from ndc.status import ask_ndc
from sim.bench import free_address
from station.cd11.control import Options
from station.cd11.frame import Frame, FrameType
from station.runtime import control
from tests.support.benches import RATE_HZ
from tests.support.builders import block, data_frame
from tests.support.processes import ARRAYSTATION, paused, started, worker_pid
from tests.support.servers import web_server
from tests.support.waiting import PATIENCE_S, until

SECOND = '[[station]]\nname = "YARR"\nnetwork = "YY"\nbudget = "2 MB"\n'
UNSIGNED = 'accept = ["unsigned"]\n'


@pytest.fixture
def ndc(station, cli):
    """The process, whose `reload` takes what to put after and before the file's first text."""
    station.plug_in("A0")
    station.configure("A0")
    process, first = station.start("ndc"), station.ndc_config.read_text()
    station.start("concentrator")
    station.record(20)
    station.deliver()

    def write(after="", before=""):
        station.ndc_config.write_text(before + first + after)

    def reload(after="", before="", status=0):
        write(after, before)
        result = cli("reload", station.ndc_config, "--json", status=status)
        return (
            result.stderr if status else {k: v for k, v in json.loads(result.stdout).items() if v}
        )

    process.write, process.reload = write, reload
    process.status = lambda: ask_ndc(station.folder / "frames")
    return process


def send_as_second(station, *sequences):
    address = station.address.host, station.address.port
    line = station.enter_context(socket.create_connection(address, PATIENCE_S))
    line.sendall(Frame.build(FrameType.OPTION_REQUEST, Options("YARR").encode(), "YARR").raw)
    for sequence in sequences:
        line.sendall(data_frame(None, sequence, station="YARR", sites=["B0"]).raw)


def samples_in(folder, site):
    paths = folder.glob(f"archive/*/*/{site}/BH*/*")
    return sum(len(trace) for path in paths for trace in obspy.read(path))


def sockets_to(address):
    """The ports from which a loopback address is being called."""
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
    return {row[1] for row in rows if row[2].endswith(f":{address.port:04X}") and row[3] == "01"}


def assert_whole(station):
    station.record(20)
    station.deliver()
    (trace,) = station.archive().select(station="A0")
    assert list(trace.data) == list(block(0, station.time_s, rate=RATE_HZ).samples)


def test_a_station_comes_changes_and_goes_without_a_break_at_the_other(station, ndc):
    (calling,) = sockets_to(station.address)
    web = free_address()
    services = f'[services]\nweb = "{web}"\n'

    def is_on_page(name):
        with suppress(OSError), urlopen(f"http://{web}/", timeout=PATIENCE_S) as page:
            return name in page.read().decode()

    assert ndc.reload(SECOND + services) == {"added": ["YARR"], "updated": ["services"]}
    until(lambda: is_on_page("YARR"))
    send_as_second(station, 1, 2)
    until(lambda: ndc.status().stations[1].frames_held_back == 2)
    station.record(20)

    assert ndc.reload(SECOND + UNSIGNED + services) == {"changed": ["YARR"]}
    until(lambda: ndc.status().stations[1].store.frames == 2)
    station.archive()
    assert samples_in(station.folder, "B0") == 2 * len(block(0).samples)

    # The third frame is acknowledged, and the station removed, before the archiver has seen it.
    with paused(worker_pid(ndc, "archive")):
        send_as_second(station, 3)
        until(lambda: ndc.status().stations[1].store.frames == 3)
        ndc.write(services)
        ndc.send_signal(signal.SIGHUP)
        until(lambda: len(ndc.status().stations) == 1)
    until(lambda: is_on_page("YARR") is False and is_on_page("XARR"))
    assert samples_in(station.folder, "B0") == 3 * len(block(0).samples)

    assert_whole(station)
    assert calling in sockets_to(station.address)
    assert ndc.status().problems == {}


def test_forwarding_is_added_and_removed(station, ndc):
    folder, address = station.folder / "idc", free_address()
    folder.mkdir()
    (folder / "ndc.toml").write_text(
        f'listen = "{address}"\ntrust = "../trust"\n[[station]]\nname = "XARR"\nnetwork = "XX"\n'
    )
    station.enter_context(started(*ARRAYSTATION, "ndc", folder / "ndc.toml"))
    until(lambda: control.is_running(folder / "frames"))

    forward = f'[[station.forward]]\nname = "IDC"\nroutes = ["{address}"]\n'
    assert ndc.reload(forward) == {"changed": ["XARR"]}
    assert_whole(station)
    count = len(station.frames())
    until(lambda: ask_ndc(folder / "frames").stations[0].store.frames == count)

    assert ndc.reload() == {"changed": ["XARR"]}
    until(lambda: not ask_ndc(folder / "frames").stations[0].connected)
    assert_whole(station)
    assert ndc.status().stations[0].destinations == []
    assert ask_ndc(folder / "frames").stations[0].store.frames == count


def test_alarms_go_to_the_webhook_that_is_in_the_file_now(station, ndc):
    with web_server() as first, web_server() as second:
        hook = '[[alerts.webhook]]\nurl = "{}"\n[services]\n{}\n'
        changes = ndc.reload(hook.format(first.url, 'min_free_disk = "900 TB"'))
        assert changes == {"updated": ["alerts", "services"]}
        until(lambda: "disk" in first.taken.get(timeout=PATIENCE_S)["id"])

        ndc.reload(SECOND + hook.format(second.url, "silent_after_s = 1"))
        until(lambda: "YARR" in second.taken.get(timeout=PATIENCE_S)["id"])
        assert not [each for each in first.taken.queue if "YARR" in each["id"]]
        assert len(ndc.status().alerts) == 1


def test_a_bad_file_changes_nothing_and_says_why(station, ndc):
    (calling,), archiver = sockets_to(station.address), worker_pid(ndc, "archive")
    for after, before, cause in [
        (SECOND, 'name = "OTHER"\narchive = "sds"\n', "a new name, archive takes a restart"),
        ('[alerts]\noutbox = "other.sqlite"\n', "", "a new alerts.outbox takes a restart"),
        (SECOND + 'inventory = "missing.xml"\n', "", "missing.xml"),
        ('[[alerts.webhook]]\nurl = "http://127.0.0.1:1/"\ntoken_file = "lost"\n', "", "lost"),
        ('[services]\nweb_certificate_file = "web.pem"\nweb_key_file = "web.key"\n', "", "web.pem"),
    ]:
        error = " ".join(ndc.reload(after, before, status=2).split())
        assert cause in error and "going on as before" in error
    ndc.write("budgte = 1\n")
    ndc.send_signal(signal.SIGHUP)
    until(lambda: "budgte" in ndc.status().latest_problem)
    assert worker_pid(ndc, "archive") == archiver

    (store := station.folder / "frames/stations/YARR").mkdir()
    marker = (store.parent / "XARR/FORMAT").read_bytes()
    (store / "FORMAT").write_bytes(marker.replace(b"1", b"99"))
    assert "YARR" in ndc.reload(SECOND, status=2)

    assert [each.name for each in ndc.status().stations] == ["XARR"]
    assert_whole(station)
    assert calling in sockets_to(station.address)
