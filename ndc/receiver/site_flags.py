"""The status bits that a station's newest frames carry, site by site."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

from station.cd11.subframe import Subframe
from station.errors import FormatError
from station.runtime.logs import logger
from station.status import NO_FLAGS, Flag
from station.times import HOUR_NS, SECOND_NS, is_overtaken

_MAX_SITES, _MAX_CHANNELS_AT_A_SITE = 500, 60
ENDED_AFTER_NS = 45 * SECOND_NS
_AT_REST = Flag.DEAD_CHANNEL | Flag.ZEROED_DATA
# These come and go with the signal, and would fill the log.
_UNREMARKABLE = Flag.CLIPPED | Flag.DEAD_CHANNEL | Flag.ZEROED_DATA


class SiteFlags:
    """Keeps each channel's newest status flags, and logs when those of a site change."""

    def __init__(self, station: str) -> None:
        self._station = station
        self._sites: dict[str, dict[tuple[str, str, str], tuple[int, Flag]]] = {}
        """For each site that has had a flag, the end and the flags of each channel."""
        self._logged: dict[str, Flag] = {}

    def note(self, subframes: Iterable[Subframe | FormatError], now_ns: int) -> None:
        """Take in the flags of a frame's subframes."""
        has_changed = False
        for subframe in subframes:
            with suppress(FormatError):
                has_changed |= isinstance(subframe, Subframe) and self._note(subframe, now_ns)
        if has_changed:
            self._log_changes()

    def _note(self, subframe: Subframe, now_ns: int) -> bool:
        key, flags = (subframe.site, subframe.location, subframe.channel), subframe.status.flags
        if flags and subframe.channel[1:2] == "C":
            flags &= ~_AT_REST  # A calibration coil's channel is rightly flat around its signal.
        if not flags and subframe.site not in self._sites:
            return False
        if subframe.site not in self._sites and len(self._sites) >= _MAX_SITES:
            return False
        channels = self._sites.setdefault(subframe.site, {})
        end_ns, before = channels.get(key, (-(2**63), NO_FLAGS))
        if end_ns - subframe.end_ns < HOUR_NS and is_overtaken(subframe.end_ns, end_ns, now_ns):
            return False
        if key in channels or len(channels) < _MAX_CHANNELS_AT_A_SITE:
            channels[key] = subframe.end_ns, flags
        # What a channel said as it stopped must not stand for ever, while its site goes on.
        ended = [k for k, (ns, _) in channels.items() if subframe.end_ns - ns > ENDED_AFTER_NS]
        dropped = [channels.pop(each)[1] for each in ended]
        return flags != before or any(dropped)

    def _flags(self) -> dict[str, Flag]:
        sites: dict[str, Flag] = defaultdict(lambda: NO_FLAGS)
        for site, channels in self._sites.items():
            for _, flags in channels.values():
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
