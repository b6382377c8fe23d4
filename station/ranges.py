"""Sets of integers kept as ranges: sequence numbers that are held, times that are covered."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence


class RangeSet:
    """A set of integers, kept as half-open ranges `[first, stop)` that are sorted and apart."""

    __slots__ = ("_edges",)

    def __init__(self, ranges: Iterable[Sequence[int]] = ()) -> None:
        # Starts and stops alternate, so an odd bisection index means "inside".
        self._edges: list[int] = []
        for first, stop in ranges:
            self.add(first, stop)

    def add(self, first: int, stop: int) -> None:
        """Add the integers from `first` up to but not including `stop`."""
        self._set_range(first, stop, inside=True)

    def remove(self, first: int, stop: int) -> None:
        """Remove the integers from `first` up to but not including `stop`."""
        self._set_range(first, stop, inside=False)

    def _set_range(self, first: int, stop: int, inside: bool) -> None:
        if first >= stop:
            return
        left, right = bisect_left(self._edges, first), bisect_right(self._edges, stop)
        self._edges[left:right] = [
            edge for edge, index in ((first, left), (stop, right)) if index % 2 != inside
        ]

    def overlaps(self, first: int, stop: int) -> bool:
        """Tell whether the set holds any integer of `[first, stop)`."""
        left = bisect_right(self._edges, first)
        return first < stop and (left % 2 == 1 or left < bisect_left(self._edges, stop))

    def keep_last(self, range_count: int) -> None:
        """Bound the set by forgetting its lowest ranges."""
        del self._edges[: max(0, len(self._edges) - 2 * range_count)]

    def pieces(self, longest: int) -> Iterator[tuple[int, int]]:
        """Yield the ranges in order, each cut into pieces of at most `longest`."""
        for first, stop in self:
            for start in range(first, stop, longest):
                yield start, min(start + longest, stop)

    def gaps(self) -> list[tuple[int, int]]:
        """Return the half-open ranges that are missing between the lowest and highest integers."""
        return list(zip(self._edges[1:-1:2], self._edges[2::2], strict=True))

    @property
    def lowest(self) -> int:
        """The lowest integer in the set, which must not be empty."""
        return self._edges[0]

    @property
    def highest(self) -> int:
        """The highest integer in the set, which must not be empty."""
        return self._edges[-1] - 1

    @property
    def size(self) -> int:
        """How many integers the set holds."""
        return sum(self._edges[1::2]) - sum(self._edges[::2])

    @property
    def range_count(self) -> int:
        """How many ranges the set is kept as."""
        return len(self._edges) // 2

    def copy(self) -> "RangeSet":
        """Return an equal set that can be changed independently."""
        duplicate = RangeSet()
        duplicate._edges = self._edges.copy()
        return duplicate

    def shifted(self, offset: int) -> "RangeSet":
        """Return the set with `offset` added to each of its integers."""
        moved = RangeSet()
        moved._edges = [edge + offset for edge in self._edges]
        return moved

    def __or__(self, other: "RangeSet") -> "RangeSet":
        union = self.copy()
        for first, stop in other:
            union.add(first, stop)
        return union

    def __sub__(self, other: "RangeSet") -> "RangeSet":
        difference, edges = self.copy(), other._edges
        if self._edges:
            # Only the ranges within our own extent matter, and `other` may hold years of them.
            left, right = bisect_right(edges, self._edges[0]), bisect_left(edges, self._edges[-1])
            for index in range(left - left % 2, right, 2):
                difference._set_range(edges[index], edges[index + 1], inside=False)
        return difference

    def __and__(self, other: "RangeSet") -> "RangeSet":
        return self - (self - other)

    def __contains__(self, number: int) -> bool:
        return bisect_right(self._edges, number) % 2 == 1

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self._edges[::2], self._edges[1::2], strict=True)

    def __bool__(self) -> bool:
        return bool(self._edges)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RangeSet) and self._edges == other._edges

    def __repr__(self) -> str:
        return f"RangeSet({list(self)})"
