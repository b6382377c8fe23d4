"""What relocating a template's repeats needs of an NDC: its catalogue, events and archive."""

from collections.abc import Sequence

from ndc.catalogue.bulletin import StoredBulletin
from ndc.catalogue.detections import Catalogue
from ndc.metadata import Metadata
from ndc.processing.reviewed_templates import read_reviewed_templates
from ndc.processing.station_data import StationData
from ndc.settings import NdcSettings
from seismology.correlation.templates import read_template_folder
from seismology.epochs import Span
from seismology.events import Event, Onset, Place
from station.channels import ChannelId
from station.errors import InputError
from station.runtime.disk import Disk
from station.runtime.logs import some_names
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.times import SECOND_NS, iso

# A template of the master begins no further than this before its first pick, or after its last.
_BEFORE_PICKS_NS, _AFTER_PICKS_NS = 60 * SECOND_NS, 30 * SECOND_NS


class StoredCluster:
    """Reads an NDC's repeats and waveforms, and changes nothing, whether or not it is running."""

    def __init__(self, settings: NdcSettings) -> None:
        """Read the stations' metadata. Raises InputError if none has any."""
        self._settings, self._data = settings, list[StationData]()
        for station in (each for each in settings.stations if each.inventory is not None):
            (problems := Problems(station.name)).is_logged = False  # The archiver tells of them.
            self._data.append(
                StationData(settings, station, Metadata.read(station), Disk(), problems)
            )
        if not self._data:
            raise InputError("no station of this NDC has an inventory, so none has repeats")

    def event(self, event_id: str) -> Event:
        """Return an event of the bulletin, as it was reviewed if it has been. Raises InputError."""
        with StoredBulletin(self._settings.events.file, self._settings.review.file) as bulletin:
            if (event := bulletin.event(event_id)) is None:
                raise InputError(f"the NDC's bulletin has no event {event_id}")
        return event

    def read(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        """Return all the stations' accepted samples that touch a span."""
        return [block for data in self._data for block in data.blocks(start_ns, end_ns)]

    def sites(self, time_ns: int) -> dict[ChannelId, Place]:
        """Return where each channel stood at a time."""
        return {
            s.channel: Place(s.channel.site, s.latitude_deg, s.longitude_deg, s.elevation_m)
            for data in self._data
            for s in data.sensors
            if s.is_active(time_ns)
        }

    def repeats_ns(self, name: str, picks: Sequence[Onset], span: Span) -> list[int]:
        """Return how long after a template's own event each of its repeats in a span came.

        Raises InputError unless there is such a template, and it is of the event with these picks.
        """
        first_ns, last_ns = (pick(each.time_ns for each in picks) for pick in (min, max))
        lags_ns, names = [], set()
        for station in self._settings.stations:
            templates = [] if station.templates is None else read_template_folder(station.templates)
            templates += read_reviewed_templates(self._settings.reviewed_templates_of(station))
            names |= {each.name for each in templates}
            for template in (each for each in templates if each.name == name):
                if (
                    not first_ns - _BEFORE_PICKS_NS
                    <= template.start_ns
                    <= last_ns + _AFTER_PICKS_NS
                ):
                    raise InputError(
                        f"the template {name} begins at {iso(template.start_ns)}, so it is not of "
                        f"the master, whose first pick is at {iso(first_ns)}"
                    )
                with Catalogue(self._settings.catalogue, read_only=True) as catalogue:
                    found = catalogue.repeats(station.name, *span)
                own = (each for each in found if each.template == name and not each.rejected_for)
                lags_ns += [each.time_ns - template.start_ns for each in own]
        if name not in names:
            there = f", but {some_names(sorted(names))}" if names else ""
            raise InputError(f"the NDC has no template {name}{there}")
        return sorted(lags_ns)
