"""Which changes to its configuration a running NDC can take up."""

from ndc.settings import NdcSettings
from station.errors import InputError

# Any other key takes a restart, so that one which is added later cannot be ignored unnoticed.
_LIVE_TABLES = "events", "review", "threshold", "sensors", "alerts", "services", "retention"


def live_changes(old: NdcSettings, new: NdcSettings) -> dict[str, list[str]]:
    """Name the stations that are added, removed and changed, and the tables that are updated.

    Raises InputError, which names the keys, if anything differs that takes a restart.
    """
    differing = [key for key in NdcSettings.model_fields if getattr(old, key) != getattr(new, key)]
    fixed = [key for key in differing if key not in (*_LIVE_TABLES, "stations")]
    fixed += ["events.file"] * (old.events.file != new.events.file)
    fixed += ["alerts.outbox"] * (old.alerts.outbox != new.alerts.outbox)
    fixed += ["review.file"] * (old.review.file != new.review.file)
    if fixed:
        raise InputError(f"a new {', '.join(fixed)} takes a restart of the NDC")
    before, after = ({each.name: each for each in settings.stations} for settings in (old, new))
    return {
        "added": sorted(after.keys() - before.keys()),
        "removed": sorted(before.keys() - after.keys()),
        "changed": sorted(name for name in after.keys() & before if after[name] != before[name]),
        "updated": [key for key in differing if key in _LIVE_TABLES],
    }
