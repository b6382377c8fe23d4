"""The status bits that a station's newest frames carry, site by site."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

from station.cd11.subframe import Subframe
from station.errors import FormatError
from station.runtime.logs import logger
from station.status import NO_FLAGS, Flag
from station.times import HOUR_NS

_MAX_CHANNELS = 4000
# These come and go with the signal, and would fill the log.
_UNREMARKABLE = Flag.CLIPPED | Flag.DEAD_CHANNEL | Flag.ZEROED_DATA


class SiteFlags:
    """Keeps each channel's newest status flags, and logs when those of a site change."""

    def __init__(self, station: str) -> None:
        self._station = station
        self._channels: dict[tuple[str, str, str], tuple[int, Flag]] = {}  # end, and flags
        self._logged: dict[str, Flag] = {}

    def note(self, subframes: Iterable[Subframe | FormatError]) -> None:
        """Take in the flags of a frame's subframes."""
        has_changed = False
        for subframe in subframes:
            with suppress(FormatError):
                has_changed |= isinstance(subframe, Subframe) and self._note(subframe)
        if has_changed:
            self._log_changes()

    def _note(self, subframe: Subframe) -> bool:
        key, flags = (subframe.site, subframe.location, subframe.channel), subframe.status.flags
        if not flags and key not in self._channels:
            return False
        end_ns, before = self._channels.get(key, (-(2**63), NO_FLAGS))
        is_full = len(self._channels) > _MAX_CHANNELS
        # Resent data is ignored, but not a clock that has come back from the far future.
        if 0 < end_ns - subframe.end_ns < HOUR_NS or (is_full and not before):
            return False
        self._channels[key] = subframe.end_ns, flags
        return flags != before

    def _flags(self) -> dict[str, Flag]:
        sites: dict[str, Flag] = defaultdict(lambda: NO_FLAGS)
        for (site, _, _), (_, flags) in self._channels.items():
            sites[site] |= flags
        return sites

    def _log_changes(self) -> None:
        for site, flags in self._flags().items():
            flags &= ~_UNREMARKABLE
            if flags != self._logged.get(site, NO_FLAGS):
                self._logged[site] = flags
                words = ", ".join(flags.words()) or "all clear"
                logger.warning("%s %s: %s", self._station, site, words)

    def by_site(self) -> dict[str, list[str]]:
        """Return the flags in words, for each site that has any set."""
        return {site: flags.words() for site, flags in sorted(self._flags().items()) if flags}
