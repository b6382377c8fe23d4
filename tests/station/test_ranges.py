from hypothesis import given
from hypothesis import strategies as st

from station.ranges import RangeSet

spans = st.tuples(st.integers(0, 40), st.integers(0, 40))


def members(ranges):
    return {number for first, stop in ranges for number in range(first, stop)}


@given(st.lists(st.tuples(st.booleans(), spans)), spans)
def test_behaves_like_a_set_of_integers(operations, probe):
    ranges, model = RangeSet(), set()
    for adding, span in operations:
        (ranges.add if adding else ranges.remove)(*span)
        (model.update if adding else model.difference_update)(range(*span))
    assert members(ranges) == model
    assert ranges.size == len(model)
    assert all(first < stop for first, stop in [*ranges, *ranges.gaps()])
    assert {number for number in range(-1, 42) if number in ranges} == model
    assert ranges.overlaps(*probe) == bool(model & set(range(*probe)))


@given(st.lists(spans), st.lists(spans))
def test_operators(left, right):
    assert members(RangeSet(left) | RangeSet(right)) == members(left) | members(right)
    assert members(RangeSet(left) - RangeSet(right)) == members(left) - members(right)
    assert members(RangeSet(left) & RangeSet(right)) == members(left) & members(right)
