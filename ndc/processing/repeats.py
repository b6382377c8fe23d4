"""Running the correlation detector over whatever has come into a station's store."""

from collections.abc import Iterable
from dataclasses import replace

from ndc.catalogue.detections import Catalogue
from ndc.processing.reviewed_templates import ReviewedTemplates
from ndc.processing.stored_array import StoredArray
from seismology.correlation.search import Search
from station.ranges import RangeSet
from station.times import MINUTE_NS, SECOND_NS

# Each search reads its margins again, so it waits for this much.
_LEAST_PIECE_NS = MINUTE_NS
_LONGEST_PIECE_NS = 10 * MINUTE_NS
_DATA_HAS_PAUSED_NS = 90 * SECOND_NS
_MAX_SPANS = 20_000


class RepeatSearch:
    """Searches one station's data for repeats of its templates, a piece at a time."""

    def __init__(
        self,
        station: str,
        array: StoredArray,
        catalogue: Catalogue,
        to_do: Iterable[tuple[int, int]],
        reviewed: ReviewedTemplates,
    ) -> None:
        self._station, self._array, self._catalogue = station, array, catalogue
        self._reviewed = reviewed
        self._search = self._new_search()
        self.to_do = RangeSet(to_do if self._search else ())
        self.count = 0
        self._heard_ns = 0

    def _new_search(self) -> Search | None:
        templates = [*self._array.plan.templates, *self._reviewed.value]
        return Search(templates) if templates else None

    def note(self, start_ns: int, end_ns: int, now_ns: int) -> None:
        """Add newly come data to the spans to search, with the margins that it may affect."""
        if self._reviewed.follow(now_ns):
            self._search = self._new_search()
        if self._search is not None:
            before_ns, after_ns = self._search.margins_ns
            self.to_do.add(start_ns - after_ns, end_ns + before_ns)
            self.to_do.keep_last(_MAX_SPANS)
            self._heard_ns = now_ns

    def step(self, watermark_ns: int | None, now_ns: int) -> bool:
        """Search one piece whose data is complete by the watermark, and tell if there was one."""
        if self._search is None or watermark_ns is None:
            return False
        if now_ns - self._heard_ns > _DATA_HAS_PAUSED_NS:
            return self.finish_piece()
        ready = list(self.to_do & RangeSet([(-(2**63), watermark_ns - self._search.margins_ns[1])]))
        long_enough = [span for span in ready if span[1] - span[0] >= _LEAST_PIECE_NS]
        return self._search_newest(long_enough)

    def finish_piece(self) -> bool:
        """Search one piece without waiting for more data, and tell whether there was one."""
        return self._search_newest(list(self.to_do))

    def _search_newest(self, spans_ns: list[tuple[int, int]]) -> bool:
        if self._search is None or not spans_ns:
            return False
        start_ns, end_ns = spans_ns[-1]
        start_ns = max(start_ns, end_ns - _LONGEST_PIECE_NS)
        search = replace(self._search, sensors=self._array.sensors, responses=self._array.responses)
        found = list(search.repeats(self._array.blocks_between, start_ns, end_ns))
        self.count += self._catalogue.add_repeats(self._station, found)
        self.to_do.remove(start_ns, end_ns)
        return True
