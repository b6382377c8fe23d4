"""What an alert says in a mail."""

from seismology.bulletins.ims import in_envelope, to_ims
from seismology.earth.phases import is_p
from seismology.event_text import magnitude_words, place_words, review_lines
from seismology.events import Event, Onset
from station.times import iso


def subject_of(trigger: Onset, event: Event | None, merged_into: str | None) -> str:
    """Return an alert's subject line: its event, or its trigger if it has no location."""
    if event is not None:
        origin = event.origin
        where = f"{place_words(origin)} +-{origin.ellipse.major_km:.0f} km"
        parts = [f"Event at {iso(origin.time_ns)[:19]}Z", where, magnitude_words(event)]
        if event.status == "rejected":
            return f"Correction, rejected by an analyst: {', '.join(parts[:2])}"
        return "Correction, reviewed: " * bool(event.review) + ", ".join(filter(None, parts))
    # Detecting the same samples again may give the trigger another phase.
    wave = "P" if is_p(trigger.phase) else "onset"
    what = f"Strong {wave} at {trigger.station.name}, {iso(trigger.time_ns)[:19]}Z"
    if merged_into:
        return f"{what}, is part of alert {merged_into}"
    direction = trigger.backazimuth_deg
    return f"{what}{'' if direction is None else f', from {direction:.0f} degrees'}; not located"


def text_of(subject: str, event: Event | None, author: str, message_id: str) -> str:
    """Return an alert's text as an IMS1.0 message: a bulletin, or a log if there is no event."""
    if event is not None and event.status != "rejected":
        return in_envelope(to_ims([event], author), author, message_id)
    lines = [subject, *(review_lines(event, 120) if event else ())]
    section = "DATA_TYPE LOG\n" + "".join(f" {line}\n" for line in lines)
    return in_envelope(section, author, message_id)
