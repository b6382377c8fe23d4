"""Mutual TLS between two of our own ends."""

import pytest

from sim.foreign.consumer import ConsumerHabits, ForeignConsumer
from sim.foreign.world import serve_consumer
from sim.links import LAN, RADIO, VSAT
from sim.virtual.world import STATION
from station import InputError
from station.keys.tls import TlsFolder
from tests.support.worlds import TestWorld


@pytest.fixture
def ends(tmp_path):
    folders = {name: TlsFolder(tmp_path / name) for name in (STATION, "NDC", "ELSE")}
    for name, folder in folders.items():
        folder.generate(name)
    folders[STATION].install(folders["NDC"].certificate_path)
    for name in (STATION, "ELSE"):
        folders["NDC"].install(folders[name].certificate_path)
    folders["ELSE"].install(folders["NDC"].certificate_path)
    return tmp_path


def world_with_tls(ends, station=STATION, peer="NDC", **plan):
    world = TestWorld(
        station={"tls": ends / station},
        destination={"tls_peer": peer},
        at_the_ndc={"tls_peer": STATION},
        started=False,
        **plan,
    )
    world.ndc.settings = world.ndc.settings.model_copy(update={"tls": ends / "NDC"})
    return world


def test_data_flows_in_tls_through_outages_and_changes_of_route(ends, monkeypatch):
    world, written = world_with_tls(ends, routes=[RADIO, VSAT]), []
    world.start()
    world.run(60)
    for end in world.link.ends:
        monkeypatch.setattr(end, "write", lambda data, f=end.write: written.append(data) or f(data))
    world.run(60)
    assert len(written) > 10 and not any(STATION.encode() in each for each in written)
    world.interrupt(world.link, 300)
    world.run(120)
    assert world.sender.status().route == str(next(iter(world.routes)))
    assert world.is_complete()


def test_an_ndc_forwards_in_tls(ends):
    forward = [{"name": "IDC", "routes": ["203.0.113.1:8041"], "tls_peer": "NDC"}]
    world = TestWorld(at_the_ndc={"forward": forward}, started=False)
    idc = world.make_ndc("IDC", world.make_routes("203.0.113", [LAN]), {"tls_peer": "ELSE"})
    for ndc, name in (world.ndc, "ELSE"), (idc, "NDC"):
        ndc.settings = ndc.settings.model_copy(update={"tls": ends / name})
    idc.start()
    world.start()
    world.run(60)
    assert world.is_complete(idc)


def test_a_consumer_without_the_ndcs_key_gets_no_frame_and_can_acknowledge_none(ends):
    world, consumer = world_with_tls(ends), ForeignConsumer(ConsumerHabits())
    serve_consumer(world, next(iter(world.routes)), consumer)
    world.station.start()
    world.run(100)
    assert (consumer.subframes, world.frames_waiting) == ([], world.station.core.store.held.size)
    assert "does not answer in TLS" in world.sender.problems.latest


def replace_key(ends, name):
    (ends / name / "own.key").unlink()
    TlsFolder(ends / name).generate(name)


@pytest.mark.parametrize(
    ("keys", "change", "cause"),
    [
        ({"peer": None}, None, "XARR must call in TLS, with the certificate of XARR"),
        ({"station": "ELSE"}, None, "XARR must call in TLS, with the certificate of XARR"),
        ({"peer": "IDC"}, None, "IDC.pem is missing"),
        ({}, lambda ends: replace_key(ends, "NDC"), "its certificate is not the one"),
        ({}, lambda ends: replace_key(ends, STATION), "it does not know our certificate"),
        ({}, lambda ends: (ends / "NDC" / "own.key").unlink(), "does not answer in TLS"),
    ],
)
def test_the_wrong_key_at_either_end_is_named_and_the_frames_are_kept(ends, keys, change, cause):
    if change:
        change(ends)
    world = world_with_tls(ends, **keys)
    world.start()
    world.run(100)
    assert not world.arrivals and world.frames_waiting >= 9
    assert cause in world.sender.problems.latest


def test_a_new_certificate_needs_no_restart(ends):
    world = world_with_tls(ends)
    world.start()
    world.run(50)
    replace_key(ends, STATION)
    world.interrupt(world.link, 50, silently=False)
    world.run(50)
    assert not world.sender.is_streaming
    TlsFolder(ends / "NDC").install(ends / STATION / "own.pem")
    assert world.is_complete()


def test_a_certificate_that_does_not_fit_the_key_is_made_anew(ends):
    (ends / STATION / "own.pem").write_bytes((ends / "ELSE" / "own.pem").read_bytes())
    (folder := TlsFolder(ends / STATION)).generate(STATION)
    assert TlsFolder(ends / "NDC").install(folder.certificate_path)[0] == STATION


def test_two_ends_cannot_share_a_folder(ends):
    with pytest.raises(InputError, match="is that of XARR; give NDC a folder of its own"):
        TlsFolder(ends / STATION).generate("NDC")
