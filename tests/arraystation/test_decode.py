import hashlib
import json

import obspy
import pytest

from tests.support.gcf_builders import flipped, gcf_block, in_slots

REAL_GCF = {
    "XX.6018.02.CHN": ("2016-06-03T19:10:00.000000Z", 500, 1000, -49621685),
    "XX.6018.04.HHN": ("2016-06-03T19:55:00.000000Z", 100, 300, -14799924),
    "XX.DA62.06.LHE": ("2013-06-24T18:00:00.000000Z", 1, 21600, 5847022473),
    "XX.DA62.06.LHN": ("2013-06-24T18:00:00.000000Z", 1, 21600, 835876731),
    "XX.DA62.06.LHZ": ("2013-06-24T18:00:00.000000Z", 1, 21600, -108954138),
}


def decode(cli, paths, output, status=0):
    """The traces as ObsPy reads them back, which must be those listed, and the problems."""
    result = json.loads(cli("decode", *paths, "-o", output, "--json", status=status).stdout)
    stream = obspy.read(output)
    assert [
        (row["id"], row["starttime"], row["sampling_rate"], row["npts"]) for row in result["traces"]
    ] == [(t.id, str(t.stats.starttime), t.stats.sampling_rate, len(t)) for t in stream]
    return stream, result["problems"]


def test_the_real_gcf_files(cli, reference_data, tmp_path):
    paths = sorted(reference_data.glob("gcf/*.gcf"))
    stream, problems = decode(cli, paths, tmp_path / "out.mseed")
    assert problems == []
    assert {
        t.id: (str(t.stats.starttime), t.stats.sampling_rate, len(t), t.data.sum()) for t in stream
    } == REAL_GCF
    references = [trace for path in paths for trace in obspy.read(path).sort()]
    assert [t.data.tolist() for t in stream] == [t.data.tolist() for t in references]


def test_the_real_cd11_frames(cli, reference_data, tmp_path):
    expected = json.loads((reference_data / "cd11/expected.json").read_text())
    stream, problems = decode(cli, reference_data.glob("cd11/frames/*"), tmp_path / "out.mseed")
    assert problems == []
    for subframe in (each for frame in expected.values() for each in frame["subframes"]):
        (trace,) = stream.select(id="XX.{site}.{location}.{channel}".format(**subframe))
        start = obspy.UTCDateTime.strptime(subframe["time"], "%Y%j %H:%M:%S.%f")
        samples = trace.slice(start).data[: subframe["sample_count"]].astype(">i4")
        assert hashlib.sha256(samples).hexdigest() == subframe["samples_sha256"]
    assert [len(trace) for trace in stream.select(station="LPAZ?")] == [800] * 4


def test_a_damaged_file_gives_its_good_blocks(cli, tmp_path):
    path = tmp_path / "damaged"
    path.write_bytes(flipped(in_slots(map(gcf_block, range(4))), 1100))
    stream, (problem,) = decode(cli, [path], tmp_path / "out.mseed", status=1)
    assert [len(trace) for trace in stream] == [100, 200]
    assert problem.startswith(f"{path}: offset 1,024: block 6018Z2")
    plain = cli("decode", path, status=1)
    assert (plain.stderr.strip(), plain.stdout.count("XX.6018.02.HHZ")) == (problem, 2)


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "No such file"), (b"", "is empty"), (b"notes", "holds no GCF")]
)
def test_an_unusable_file(cli, tmp_path, content, cause):
    if content is not None:
        (tmp_path / "input").write_bytes(content)
    result = cli("decode", tmp_path / "input", "--json", status=2)
    assert result.stdout == ""
    assert cause in result.stderr


@pytest.mark.parametrize("output", ["input", "link", "other.gcf"])
def test_no_recording_is_overwritten(cli, tmp_path, output):
    for name in ("input", "other.gcf"):
        (tmp_path / name).write_bytes(gcf_block())
    (tmp_path / "link").hardlink_to(tmp_path / "input")
    result = cli("decode", tmp_path / "input", "-o", tmp_path / output, status=2)
    assert "name another output" in result.stderr
    assert (tmp_path / output).read_bytes() == gcf_block()
