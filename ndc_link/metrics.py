"""The metrics that both ends of a link have: those of a frame store and its destinations."""

from collections.abc import Iterable

from framestore.writer import StoreStatus
from ndc_link.sender import DestinationStatus
from station.runtime.metrics import Metrics

SHARED_MEANINGS = {
    "problems_total": "Faults met since the start, by part and kind.",
    "store_bytes": "The size of the frame store.",
    "store_budget_bytes": "The size at which frames expire.",
    "store_held_seconds": "How much data time the frame store holds.",
    "destination_up": "Whether the link to a destination is up.",
    "destination_waiting_frames": "Frames that a destination has not acknowledged.",
}


def add_store(
    metrics: Metrics, station: str, store: StoreStatus, destinations: Iterable[DestinationStatus]
) -> None:
    """Add the metrics of a station's store, and of the links that it is sent over."""
    metrics.add("store_bytes", store.bytes, station=station)
    metrics.add("store_budget_bytes", store.budget_bytes, station=station)
    metrics.add("store_held_seconds", store.seconds_held, station=station)
    metrics.add_problems(store, station=station, part="store")
    for each in destinations:
        labels = {"station": station, "destination": each.name}
        metrics.add("destination_up", each.connected, **labels)
        metrics.add("destination_waiting_frames", each.frames_waiting, **labels)
        metrics.add_problems(each, station=station, part=f"destination {each.name}")
