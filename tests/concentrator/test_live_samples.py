import numpy as np

from concentrator.live_samples import LiveSamples, live_samples_in
from station.times import SECOND_NS
from tests.support.builders import block


def starts(reply):
    return [each.start_ns for each in live_samples_in(reply)]


def test_nothing_is_kept_while_nobody_watches():
    live, blocks = LiveSamples(), [block(second, 1) for second in range(3)]
    live.add(blocks[:1], 0)
    first = live.since(None, 0)
    live.add(blocks[1:2], SECOND_NS)
    assert (starts(first), starts(live.since(first["last"], 0))) == ([], [blocks[1].start_ns])
    live.add(blocks[2:], 31 * SECOND_NS)
    assert starts(live.since(first["last"], 31 * SECOND_NS)) == []


def test_a_watcher_that_falls_behind_gets_the_newest_in_bounded_replies():
    live, blocks = LiveSamples(), [block(600 * number, 600) for number in range(150)]
    reply, taken = live.since(None, 0) | {"more": True}, []
    live.add(blocks, 0)
    while reply["more"]:
        reply = live.since(reply["last"], 0)
        assert len(reply["blocks"]) < 400_000
        taken += live_samples_in(reply)
    assert 10 < len(taken) < 100
    for ours, theirs in zip(taken, blocks[-len(taken) :], strict=True):
        assert (ours.channel, ours.start_ns) == (theirs.channel, theirs.start_ns)
        assert np.array_equal(ours.samples, theirs.samples)
