import subprocess
import sys

import numpy as np
import obspy
import pytest

import arraystation
from station.errors import InputError
from tests.support.gcf_builders import flipped
from tests.support.waveform_files import obspy_sample

STEIM_1, STEIM_2 = "225051000_00008656", "104800000_000093F8"
FILES = [STEIM_1, STEIM_2, "221935615_00000000", "065520000_013EE8A0.rt130"]
FILES.append("230000005_0036EE80_cropped.rt130")


def packets(name):
    content = obspy_sample("reftek", name).read_bytes()
    return [content[at : at + 1024] for at in range(0, len(content), 1024)]


@pytest.fixture
def decode(tmp_path):
    def run(parts, **options):
        (tmp_path / "dump").write_bytes(b"".join(parts))
        return arraystation.decode(tmp_path / "dump", **options)

    return run


def contents(traces):
    return [(each.starttime, each.sampling_rate, each.data.tolist()) for each in traces]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", FILES)
def test_samples_and_times_equal_obspys(decode, name):
    decoded, stream = decode(packets(name)), obspy.read(obspy_sample("reftek", name))
    expected = [(t.stats.starttime, t.stats.sampling_rate, t.data.tolist()) for t in stream]
    assert (contents(decoded.traces), decoded.problems) == (expected, ())


@pytest.mark.parametrize(
    ("name", "first_id"),
    [(STEIM_1, ".KW1..EH0"), (STEIM_2, ".TL01.01.HH0"), (FILES[3], ".91F5.09.VH0")],
)
def test_ids_are_obspys_where_those_are_usable(decode, name, first_id):
    decoded = decode(packets(name))
    assert decoded.traces[0].id == first_id
    assert bool(decoded.notes) == (name != STEIM_1)


@pytest.mark.parametrize("old", [".TL01..DS 10", ".TL01.01.HH0"])
def test_either_id_can_be_renamed(decode, old):
    assert decode(packets(STEIM_2), rename={old: "NO.A0..HHZ"}).traces[-1].id == "NO.A0..HHZ"


def test_the_trailer_stands_in_for_a_lost_header(decode):
    assert decode(packets(STEIM_2)[1:]) == decode(packets(STEIM_2))


def test_without_header_and_trailer_the_times_tell_the_rate(decode):
    decoded = decode(packets(STEIM_2)[1:-1])
    assert contents(decoded.traces) == contents(decode(packets(STEIM_2)).traces)
    assert decoded.traces[0].id == ".9EEF.01.HH0"
    assert "has no header; its rate of 100 Hz is told by" in decoded.problems[0]


def test_one_packet_alone_has_no_rate(decode):
    decoded = decode(packets(STEIM_2)[1:2])
    assert decoded.traces == ()
    assert "too few packets to tell its rate" in decoded.problems[0]


def test_several_events_and_state_of_health_in_one_dump(decode):
    health = b"SH" + packets(STEIM_1)[0][2:]
    decoded = decode([health, *(each for name in FILES for each in packets(name))])
    apart = [each for name in FILES for each in decode(packets(name)).traces]
    assert sorted(contents(decoded.traces)) == sorted(contents(apart))
    assert (decoded.status_blocks, decoded.problems) == (1, ())


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda packet: flipped(packet, 500), "failed its end-value check"),
        (lambda packet: flipped(packet, 0), "no RefTek packet; skipped 1,024 bytes"),
        (lambda packet: flipped(packet, 23), "has data format 3D, which is unknown"),
        (lambda packet: packet[:700], "a packet is cut short; skipped 700 bytes"),
    ],
)
def test_a_damaged_packet_costs_only_itself(decode, damage, cause):
    parts = packets(STEIM_2)
    decoded = decode([*parts[:4], damage(parts[4]), *parts[5:]])
    assert decoded.traces == decode([*parts[:4], *parts[5:]]).traces
    (problem,) = decoded.problems
    assert "offset 4,096: " in problem
    assert cause in problem


def test_the_output_is_miniseed_and_never_replaces_a_dump(decode, tmp_path):
    decoded = decode(packets(STEIM_2), output=tmp_path / "out")
    written = [(each.id, each.data.tolist()) for each in obspy.read(tmp_path / "out")]
    assert written == [(each.id, each.data.tolist()) for each in decoded.traces]
    with pytest.raises(InputError, match="is a raw recording"):
        arraystation.decode(obspy_sample("reftek", STEIM_1), tmp_path / "dump")


def test_any_damage_gives_no_traceback(decode):
    content, random = b"".join(packets(STEIM_1)[:4]), np.random.default_rng(3)
    for offset in [*range(100), *range(1024, 1100)]:
        try:
            decoded = decode([flipped(content, offset, int(random.integers(1, 256)))])
        except InputError:
            continue
        assert decoded.traces or decoded.problems


@pytest.mark.slow
def test_it_needs_no_obspy():
    script = (
        "import sys; sys.modules['obspy'] = sys.modules['scipy'] = None; import arraystation; "
        "print(arraystation.decode(sys.argv[1]).traces[0].id)"
    )
    command = [sys.executable, "-c", script, obspy_sample("reftek", STEIM_1)]
    assert subprocess.check_output(command, text=True) == ".KW1..EH0\n"
