import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.guralp.gcf import decode_block, encode_status_block, extended_system_word
from drivers.guralp.gcf_file import read_gcf
from station.times import SECOND_NS
from tests.support.builders import T0_NS
from tests.support.gcf_builders import any_blocks, flipped, gcf_block, in_slots, noise

BLOCKS = [gcf_block(second) for second in range(5)]
STATUS = encode_status_block(extended_system_word("UNIT"), "601800", T0_NS, b"GPS switched Off")
JUNK = np.random.default_rng(5).bytes(1024)
LAYOUTS = {
    "slots": in_slots,
    "dirty slots": lambda blocks: in_slots(blocks, JUNK),
    "packed": b"".join,
}
every_layout = pytest.mark.parametrize("lay_out", LAYOUTS.values(), ids=LAYOUTS)


def intact_seconds(found):
    """Which of BLOCKS came back as they were written."""
    return [
        second
        for run in found.runs
        for index, samples in enumerate(run.samples.reshape(-1, 100))
        if (second := (run.start_ns - T0_NS) // SECOND_NS + index) in range(5)
        and np.array_equal(samples, noise(100, seed=second))
    ]


def all_but(lost):
    return [second for second in range(5) if second != lost]


@every_layout
@given(any_blocks())
def test_round_trip(lay_out, blocks):
    found = read_gcf(lay_out(blocks))
    assert found.problems == []
    written = np.concatenate([decode_block(block).samples for block in blocks])
    assert np.array_equal(np.concatenate([run.samples for run in found.runs]), written)


@every_layout
@pytest.mark.parametrize("victim", [0, 2, 4])
def test_a_flipped_byte_costs_one_block_and_is_placed(lay_out, victim):
    start = len(lay_out(BLOCKS[:victim]))
    for offset in [4, 14, 15, *range(16, len(BLOCKS[0]), 3)]:
        found = read_gcf(flipped(lay_out(BLOCKS), start + offset))
        assert intact_seconds(found) == all_but(victim)
        (problem,) = found.problems
        assert problem.startswith(f"offset {start:,}: ")


@every_layout
def test_each_of_two_damaged_blocks_apart_is_named(lay_out):
    damaged = [flipped(block, 50) if row % 2 else block for row, block in enumerate(BLOCKS)]
    first, second = read_gcf(lay_out(damaged)).problems
    assert "6018Z2 at 2023-11-14T22:13:21" in first
    assert "6018Z2 at 2023-11-14T22:13:23" in second


def test_each_of_two_damaged_slots_in_a_row_is_named():
    found = read_gcf(in_slots([BLOCKS[0], *(flipped(block, 50) for block in BLOCKS[1:3])]))
    assert [problem.split(":")[0] for problem in found.problems] == ["offset 1,024", "offset 2,048"]


@every_layout
def test_a_file_cut_anywhere(lay_out):
    data, step, size = lay_out(BLOCKS), len(lay_out(BLOCKS[:1])), len(BLOCKS[0])
    for length in range(1, len(data), 7):
        found = read_gcf(data[:length])
        assert intact_seconds(found) == [n for n in range(5) if n * step + size <= length]
        assert len(found.problems) == (length % step not in (0, size))


@every_layout
@given(st.integers(0, 4), st.integers(17, 220), st.integers(-3, 1500).filter(bool))
def test_inserted_or_lost_bytes_cost_one_block(lay_out, victim, offset, change):
    data, place = lay_out(BLOCKS), len(lay_out(BLOCKS[:victim])) + offset
    inserted = np.random.default_rng(offset).bytes(max(change, 0))
    found = read_gcf(data[:place] + inserted + data[place - min(change, 0) :])
    assert intact_seconds(found) == all_but(victim)
    assert found.problems


@every_layout
@pytest.mark.parametrize("junk", [b"x", JUNK[:300], JUNK, bytes(2048)], ids=len)
@pytest.mark.parametrize("before", [0, 2, 5])
def test_junk_between_blocks_costs_nothing(lay_out, junk, before):
    found = read_gcf(lay_out(BLOCKS[:before]) + junk + lay_out(BLOCKS[before:]))
    assert intact_seconds(found) == all_but(None)
    assert len(found.problems) == 1


@every_layout
def test_status_is_found_even_straight_after_damage(lay_out):
    sound = read_gcf(lay_out([STATUS, *BLOCKS, STATUS]))
    assert [block.payload for block in sound.status_blocks] == [b"GPS switched Off"] * 2
    assert (intact_seconds(sound), sound.problems) == (all_but(None), [])
    damaged = read_gcf(lay_out([*BLOCKS[:4], flipped(BLOCKS[4], 50), STATUS]))
    assert (len(damaged.status_blocks), len(damaged.problems)) == (1, 1)
    alone = read_gcf(lay_out([STATUS] * 3))
    assert (len(alone.status_blocks), alone.runs, alone.problems) == (3, [], [])


@every_layout
def test_samples_whose_rate_was_zeroed_do_not_pass_for_status(lay_out):
    found = read_gcf(lay_out([*BLOCKS[:4], flipped(BLOCKS[4], 13, 100)]))
    assert (found.status_blocks, len(found.problems)) == ([], 1)


@every_layout
def test_a_dead_channel_is_data_too(lay_out):
    blocks = [gcf_block(second, [0] * 100) for second in range(5)]
    found = read_gcf(lay_out([*blocks[:2], flipped(blocks[2], 50), *blocks[3:]]))
    assert (sum(len(run.samples) for run in found.runs), len(found.problems)) == (400, 1)


@pytest.mark.parametrize("other", [{}, {"stream": "ELSEZ2", "system": "ELSE"}])
def test_packed_blocks_that_fall_on_every_slot_boundary(other):
    halves = [gcf_block(n * 10, noise(122, 30), **(other if n % 2 else {})) for n in range(4)]
    data = b"".join(halves)
    assert (len(data), len(read_gcf(data).runs)) == (2048, 4)
    found = read_gcf(flipped(data, 600))
    assert (len(found.runs), len(found.problems)) == (3, 1)


def test_damage_anywhere_in_a_real_file_invents_nothing(reference_data):
    data = (reference_data / "gcf/hvsrpy_sample.gcf").read_bytes()
    slots = [decode_block(data[at : at + 1024]) for at in range(0, len(data), 1024)]
    # With no header left, the search runs through all the samples.
    headless = b"".join(data[at + 20 : at + 1024] for at in range(0, len(data), 1024))
    assert (read_gcf(headless).runs, read_gcf(headless).status_blocks) == ([], [])
    for victim in range(0, len(slots), 9):
        found = read_gcf(data[: victim * 1024 + 21] + data[victim * 1024 + 24 :])
        kept = slots[:victim] + slots[victim + 1 :]
        assert [(r.stream_id, r.start_ns) for r in found.runs] == [
            (b.stream_id, b.start_ns) for b in kept
        ]
        assert len(found.problems) == 1


@given(st.lists(st.binary(max_size=40) | st.sampled_from([*BLOCKS, STATUS, bytes(1024)])))
def test_any_bytes_give_blocks_or_problems(parts):
    data = b"".join(parts)
    for form in (data, data + bytes(-len(data) % 1024)):
        found = read_gcf(form)
        assert bool(found.runs or found.status_blocks or found.problems) == bool(form)
