import pytest

from fieldkit.raw_files.verification import verify_files
from station.cd11.data import DataBody
from station.cd11.verdicts import Verdict
from tests.support.builders import altered, data_frame, make_keys
from tests.support.gcf_builders import flipped


@pytest.fixture
def verify(tmp_path, trust):
    def run(*frames):
        (tmp_path / "frames").write_bytes(b"".join(frames))
        return verify_files([tmp_path / "frames"], trust)

    return run


@pytest.mark.parametrize("mask", [0x01, 0x80, 0xFF])
def test_changing_any_signed_byte_gives_bad_signature(verify, keys, mask):
    frame = data_frame(keys, 1)
    signed_by_sites = set()
    for subframe in DataBody.decode(frame.body).readable():
        start = frame.raw.index(subframe.raw)
        signed_by_sites.update(range(start + 8, start + subframe.signed_end))
    for offset in range(frame.trailer_offset):
        counts = verify(altered(frame.raw, offset, mask))
        assert counts.frames == {Verdict.BAD_SIGNATURE: 1}, offset
        assert any("bad signature" in problem for problem in counts.problems), offset
        if offset in signed_by_sites:
            assert counts.subframes[Verdict.BAD_SIGNATURE] == 1, offset


def test_an_altered_frame_leaves_its_neighbours_verified(verify, keys):
    first, second, third = (data_frame(keys, sequence).raw for sequence in range(3))
    for offset in range(40):
        counts = verify(first, altered(second, offset), third)
        assert counts.frames == {Verdict.VERIFIED: 2, Verdict.BAD_SIGNATURE: 1}, offset


def test_each_verdict_is_counted(verify, keys, tmp_path):
    stranger, _ = make_keys(tmp_path)
    signers = [keys, None, None, stranger]
    counts = verify(*(data_frame(signer, number).raw for number, signer in enumerate(signers)))
    assert counts.frames == {Verdict.VERIFIED: 1, Verdict.UNSIGNED: 2, Verdict.UNKNOWN_KEY: 1}
    assert counts.subframes == counts.frames + counts.frames
    assert sorted(counts.problems.values()) == [1, 1, 1, 2, 2, 2]


def test_an_accident_is_a_problem_but_no_bad_signature(verify, keys):
    counts = verify(flipped(data_frame(keys, 1).raw, 300), data_frame(keys, 2).raw)
    assert counts.frames == {Verdict.VERIFIED: 1}
    (problem,) = counts.problems
    assert "CRC is wrong" in problem
