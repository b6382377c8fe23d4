"""From detections to located events with magnitudes, and the store that holds them."""

from ndc.events.model import Arrival, Ellipse, Event, Magnitude, Onset, Origin, Place
from ndc.events.store import EventStore

__all__ = ["Arrival", "Ellipse", "Event", "EventStore", "Magnitude", "Onset", "Origin", "Place"]
