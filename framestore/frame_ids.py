"""Frame ids, which tell apart the frames of a station that has used a number twice.

Some stations count from 1 again whenever they start. Each such count is a run, and a frame's id is
its run times 2**64 plus its sequence number. So in run 0 the id is the sequence number.
Negative runs hold frames that were let in too late to tell which run they are from, and those from
`FIRST_IMPORTED_RUN` down hold frames that did not come over the link.
"""

from station.ranges import RangeSet

FIRST_IMPORTED_RUN = -(2**30)

_PER_RUN = 2**64


def frame_id(run: int, sequence: int) -> int:
    """Return the id of the frame with this number in this run."""
    return run * _PER_RUN + sequence


def run_of(identity: int) -> int:
    """Return the run that a frame id belongs to."""
    return (identity + _PER_RUN // 2) // _PER_RUN


def sequence_of(identity: int) -> int:
    """Return the sequence number in a frame id."""
    return identity - run_of(identity) * _PER_RUN


def whole_run(run: int) -> RangeSet:
    """Return every id that a run can have."""
    return RangeSet([(frame_id(run, -_PER_RUN // 2), frame_id(run, _PER_RUN // 2))])


def ids_in(run: int, sequences: RangeSet) -> RangeSet:
    """Return the ids of some sequence numbers of a run."""
    return sequences.shifted(run * _PER_RUN)


def sequences_in(run: int, ids: RangeSet) -> RangeSet:
    """Return the sequence numbers of those ids that belong to a run."""
    return (ids & whole_run(run)).shifted(-run * _PER_RUN)


def in_any_run(ids: RangeSet) -> RangeSet:
    """Return the sequence numbers of some ids, whatever their runs."""
    return RangeSet((sequence_of(first), sequence_of(first) + stop - first) for first, stop in ids)
