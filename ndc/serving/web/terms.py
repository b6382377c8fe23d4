"""What the terms on the pages mean. Each page lists its own at its foot."""

_OF_STATIONS = {
    "Back-fill": "The sending of frames that were missed during an outage",
    "Counts": "The digitizer's own units, with the sensor's response not removed",
    "NDC %": "The share of the time in which any channel gave useful data",
    "IDC %": "The share of the expected data, over all channels, that came and was useful",
}
_OF_DETECTIONS = {
    "Onset": "When an arrival begins, at the centre of the array",
    "P, S, Rg": "A detection's phase, by its velocity across the array: P from 5.8 km/s, S from "
    "3.2 km/s, and the surface wave Rg from 2.5 km/s",
    "unknown, I": "A single site, or an array whose direction is aliased, cannot tell the phase. "
    "I is infrasound",
    "SNR": "The signal-to-noise ratio, which is the peak of STA/LTA on the best beam",
    "STA/LTA": "A beam's short-term average amplitude over its long-term average",
    "Back-azimuth": "The direction towards the source, in degrees clockwise from north",
    "Velocity": "How fast the wave crosses the array. Slowness is its inverse.",
    "Amplitude": "The ground's displacement on the beam, zero to peak",
    "Beam": "The sum of the array's traces, delayed for one direction and speed, in one band",
    "Back-filled": "Found in data that came late, after an outage",
    "Clipped": "A sensor reached its limit, so the true amplitude is larger",
}
_OF_A_DETECTION = {
    "f-k": "Frequency-wavenumber analysis: the power of the beam at each slowness",
    "Relative power": "The share of the power that one plane wave explains, from 0 to 1",
}
_OF_EVENTS = {
    "Origin": "When and where an event happened",
    "Status": "Automatic until an analyst has accepted the event (reviewed) or rejected it",
    "Region": "The Flinn-Engdahl region of the epicentre",
    "ML": "Local magnitude",
    "mb, mb120": "Body-wave magnitude, from the first 5 s of P and from its first 2 minutes",
    "Ms": "Surface-wave magnitude",
    ">": "Before a magnitude: a sensor clipped, so the true value is larger",
    "Ellipse": "The area that holds the epicentre with a confidence of 90 %, by its two semi-axes "
    "and the direction of the longer",
}
_OF_THRESHOLDS = {
    "Upper limit": "An event of this mb or more, at that place and origin time, would nine times "
    "in ten have left larger waves at the stations than they recorded",
    "Reading": "A station's largest swing when P from the site would arrive, on the beam that is "
    "steered there, turned into mb as if it were all signal",
    "No limit": "No station within 100° had whole, unclipped data with a known gain",
    "A peak": "Waves have reached the stations, from the site or from elsewhere. The trace is not "
    "a detector, and only says how large an event it cannot rule out",
}
_OF_AN_EVENT = {
    "TAS": "Which of an arrival's time (T), back-azimuth (A) and slowness (S) are defining, which "
    "means that the origin rests on them",
    "Px, Sx, tx": "An onset in the coda of another arrival, whose path is not known: like P, like "
    "S, or of unknown velocity. The origin does not rest on its time.",
    "Pg, Pb, Pn": "P through the upper crust, the lower crust and the top of the mantle. Sg, Sb "
    "and Sn are the same for S.",
    "Lg, Rg": "S waves guided in the crust, and the surface wave of a shallow source",
    "Residual": "What was observed, less what the origin predicts",
    "Fixed": "The depth was assumed, and not measured",
    "Model": "The model of the Earth's velocities that gave the travel times",
}
_OF_A_CHANNEL = {
    "NET.STA.LOC.CHA": "A channel's network, site, location code and channel code",
    "Counts": _OF_STATIONS["Counts"],
    "Filter": "A causal Butterworth filter of order 4. Write 2-8 for a band in Hz, 2- for a "
    "high-pass and -8 for a low-pass.",
    "Peterson's models": "The lowest and highest noise at the world's permanent stations",
    "Mass": "How far a seismometer's mass is from its centre",
}
_OF_A_MONTH = {"MTBF": "The mean time between failures"}

TERMS = {
    "threshold": _OF_THRESHOLDS,
    "threshold_map": _OF_THRESHOLDS,
    "overview": {"Back-fill": _OF_STATIONS["Back-fill"]} | _OF_DETECTIONS | _OF_EVENTS,
    "station": _OF_STATIONS | {"Mass": _OF_A_CHANNEL["Mass"]},
    "channel": _OF_A_CHANNEL,
    "detections": _OF_DETECTIONS,
    "detection": _OF_A_DETECTION | _OF_DETECTIONS,
    "events": _OF_EVENTS,
    "queue": _OF_EVENTS,
    "event": _OF_AN_EVENT | _OF_EVENTS | {"Filter": _OF_A_CHANNEL["Filter"]},
    "month": {key: _OF_STATIONS[key] for key in ("NDC %", "IDC %")} | _OF_A_MONTH,
}
"""Each page's terms and their meanings, by the name of its template."""

KINDS = {
    "both": "All",
    "automatic": "As formed automatically",
    "reviewed": "Reviewed",
    "unreviewed": "Not yet reviewed",
    "rejected": "Rejected",
}
KIND_NOTES = {
    "both": "Reviewed events, and automatic ones that wait for review.",
    "automatic": "What the automatic system formed, whatever analysts made of it.",
    "reviewed": "The events that analysts have accepted.",
    "unreviewed": "Nobody has accepted or rejected these yet.",
    "rejected": "The events that analysts have rejected.",
}
BULLETIN_FORMS = {"xml": "QuakeML", "ims": "IMS1.0", "nordic": "Nordic", "css.zip": "CSS 3.0"}

_DEFINING = {"T": "time", "A": "back-azimuth", "S": "slowness"}


def defining_words(letters: str) -> str:
    """Spell out which of an arrival's measurements an origin rests on."""
    return ", ".join(_DEFINING.get(each, each) for each in letters) or "nothing"
