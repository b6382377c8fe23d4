"""The conformance vectors, which independent decoders have confirmed."""

import json

import numpy as np
import obspy
import pytest

from drivers.nanometrics import messages, np2
from drivers.nanometrics.messages import MessageSplitter, Type
from drivers.nanometrics.nmxp import TICK_NS, NmxpPacket
from drivers.nanometrics.serial_frames import NmxpScanner, frame
from drivers.nanometrics.status_bundles import decode_bundles, half_float, read_status
from sim.digitizers.naqs_server import DapSession, NaqsServer, StreamSession
from station.health import Health
from station.times import SECOND_NS

SERIAL = ["serial_example", "serial_hrd24_n15", "serial_hrd24_n59", "serial_faults_n15"]
TCP = ["pds_compressed", "pds_decompressed", "dap_backfill", "dap_lists"]


@pytest.fixture
def vector(reference_data):
    def load(name):
        path = reference_data / "nmxp" / name
        raw = path.with_suffix(".bin")
        return json.loads(path.with_suffix(".json").read_text()), raw.exists() and raw.read_bytes()

    return load


def assert_as_expected(packet, expected):
    found = {
        "type": packet.type, "retransmit": packet.is_resent, "model": packet.model,
        "serial": packet.serial, "sequence": packet.sequence, "oldest": packet.oldest,
        "seconds": packet.time_ns // SECOND_NS, "ticks": packet.time_ns % SECOND_NS // TICK_NS,
    }  # fmt: skip
    if packet.type == 1:
        series = packet.series()
        found |= {"rate": series.rate_hz, "channel": packet.channel, "x0": series.samples[0]}
        found |= {
            "n": len(series.samples),
            "samples": list(series.samples),
            "xn": series.closing_value,
        }
    assert found == {key: expected[key] for key in found}
    for bundle, fields in zip(
        decode_bundles(packet.bundles), expected.get("bundles", ()), strict=False
    ):
        assert bundle[:2] == (fields["type"], fields["seconds"])
        assert bundle.type == 15 or list(bundle.values) == list(fields.values())[2:]


@pytest.mark.parametrize("name", SERIAL)
@pytest.mark.parametrize("step", [1, 7, 10_000])
def test_serial_frames_with_the_bundle_count_found(vector, name, step):
    expected, data = vector(name)
    scanner = NmxpScanner()
    packets = [
        p for at in range(0, len(data), step) for p in scanner.feed(data[at : at + step]) if p
    ]
    assert scanner.bundle_count == expected["bundles_per_packet"]
    for packet, fields in zip(packets, expected["packets"], strict=True):
        assert_as_expected(packet, fields)
        assert data[fields["offset"] :].startswith(frame(packet.encode()))


def test_datagrams(vector):
    expected, data = vector("udp_datagrams")
    for (_, body), fields in zip(MessageSplitter().feed(data), expected["packets"], strict=True):
        assert_as_expected(NmxpPacket.decode(body), fields)


def test_np_version_2(vector):
    expected, data = vector("np_v2")
    for fields in expected["packets"]:
        packet = np2.decode_np(data[fields["offset"] :][: fields["length"]])
        assert list(packet.samples) == fields["samples"]
        found = [
            packet.sequence,
            packet.start_ns,
            *packet.place,
            packet.model,
            packet.serial,
            packet.band,
            packet.rate_hz,
        ]
        assert found == list(fields.values())[2:11]


def test_status_bundles_give_health(vector):
    health, packet = Health(), next(NmxpScanner().feed(vector("serial_hrd24_n15")[1]))
    read_status(packet.bundles, health, None)
    assert health.new_readings == {
        "gps_lock": True,
        "clock_offset_us": 1,
        "supply_v": 12.625,
        "temperature_c": 21.5,
    }
    assert [half_float(word) for word in (31 << 9, 0x8000 | 34 << 9 | 256)] == [1, -12]


def sent_by(side, connection):
    return [bytes.fromhex(each["hex"]) for each in connection if each["from"] == side]


def bodies(expected, message_type):
    found = (
        m for connection in expected["connections"] for m in connection if m["type"] == message_type
    )
    return [bytes.fromhex(message["hex"])[12:] for message in found]


@pytest.mark.parametrize("name", ["pds_compressed", "dap_backfill"])
def test_packets_over_tcp(vector, name):
    expected, _ = vector(name)
    for body, fields in zip(bodies(expected, 1), expected["packets"], strict=True):
        assert_as_expected(NmxpPacket.decode(body), fields)


def test_decompressed_messages(vector):
    expected, _ = vector("pds_decompressed")
    for body, fields in zip(bodies(expected, 4), expected["packets"], strict=True):
        key, start_ns, rate_hz, samples = messages.decode_decompressed(body)
        assert (key, rate_hz, list(samples)) == (fields["key"], fields["rate"], fields["samples"])
        assert start_ns == round(fields["time"] * 1000) * 10**6


@pytest.mark.parametrize("name", TCP)
def test_the_simulated_server_answers_real_clients_byte_for_byte(vector, name):
    reference, _ = vector("pds_compressed")
    packets = [NmxpPacket.decode(body) for body in bodies(reference, 1)]
    held = [
        (p, p.time_ns + len(p.series().samples) * SECOND_NS // p.series().rate_hz) for p in packets
    ]
    names = messages.decode_channel_list(bodies(reference, Type.CHANNEL_LIST)[0])
    server = NaqsServer(names, lambda: held, lambda: 0x6553FF10)
    server.extent_s = lambda key: (0x65529F80, 0x6553FCB8)
    for connection in vector(name)[0]["connections"]:
        session = (DapSession if name.startswith("dap") else StreamSession)(server)
        session.opened(0)
        for request in sent_by("client", connection):
            session.receive(request, 0)
            for packet in packets if request[7] == Type.ADD_TIME_SERIES else ():
                server.publish(packet)
        assert list(session.outbox) == sent_by("server", connection)
        session.closed("", 0)


def test_our_client_says_what_a_real_one_says(vector):
    stream, dap = vector("pds_compressed")[0], vector("dap_lists")[0]
    ours = messages.subscription(Type.ADD_TIME_SERIES, [0x4AD60100, 0x30150101])
    assert ours in sent_by("client", stream["connections"][1])
    assert messages.login("user", "secret", bytes.fromhex("6553ff10")) in sent_by(
        "client", dap["connections"][0]
    )


@pytest.mark.parametrize("name", [*SERIAL, "udp_datagrams", "np_v2"])
def test_decode_reads_each_file(cli, vector, reference_data, tmp_path, name):
    is_damaged, output = name == "serial_faults_n15", tmp_path / "out.mseed"
    run = cli(
        "decode", reference_data / "nmxp" / f"{name}.bin", "-o", output, "--json", status=is_damaged
    )
    assert len(json.loads(run.stdout)["problems"]) == 2 * is_damaged
    traces, packets = obspy.read(output), [p for p in vector(name)[0]["packets"] if "samples" in p]
    assert sum(map(len, traces)) == sum(p["n"] for p in packets)
    for p in packets:
        start = obspy.UTCDateTime(
            ns=p.get("time_ns") or p["seconds"] * SECOND_NS + p["ticks"] * TICK_NS
        )
        candidates = traces.select(station=str(p["serial"]), sampling_rate=p["rate"]).slice(start)
        assert any(np.array_equal(each.data[: p["n"]], p["samples"]) for each in candidates)
