import pytest

from concentrator.assembler import Assembler
from concentrator.cutter import Cutter
from station.times import SECOND_NS
from tests.support.builders import FRAME_NS, block


@pytest.mark.parametrize(("ready", "first_frame"), [(10, 11), (70, 70)])
def test_only_a_small_frame_waits_for_a_slow_channel(keys, ready, first_frame):
    *prompt, slow = (block(channel=f"XX.S{n}..BHZ", rate=40) for n in range(ready + 1))
    assembler = Assembler(Cutter(FRAME_NS, keys), [slow.channel], 15 * SECOND_NS, 0)
    for each in prompt:
        assembler.add(each, 0)
    frames = list(assembler.take_due(0))
    assembler.add(slow, SECOND_NS)
    sizes = [len(subframes) for _, subframes in [*frames, *assembler.take_due(SECOND_NS)]]
    assert (sizes[0], sum(sizes)) == (first_frame, ready + 1)
