"""Writing a bulletin as the tables of a CSS 3.0 database."""

from collections import Counter
from collections.abc import Sequence

from seismology.bulletins.fixed_columns import short_codes
from seismology.bulletins.ims import TO_90_PERCENT
from seismology.earth.sphere import path_deg
from seismology.event_text import ascii_words, bound_lines, review_lines
from seismology.events import CONFIDENCE_PERCENT, KM_PER_DEG, Arrival, Event, Magnitude, Place
from station.formats.css_tables import css_line, julian_date, load_date
from station.times import SECOND_NS

CSS_TABLES = "event", "origin", "origerr", "arrival", "assoc", "netmag", "stamag", "remark", "site"

_TYPES = {"earthquake": "eq", "quarry blast": "qb", "mining explosion": "me", "": "-"}
_FIRST_MOTIONS = {"up": "c.", "down": "d."}


def to_css(events: Sequence[Event], author: str = "NDC") -> dict[str, str]:
    """Return the text of each table, by its name. Events are numbered from 1, and keep their ids.

    An event's id is its `evname`, and its decision and comments are remarks.
    """
    places = {a.onset.station.name: a.onset.station for each in events for a in each.arrivals}
    writer = _CssWriter(ascii_words(author), short_codes(places, 6))
    for event in events:
        writer.add_event(event)
    for place in places.values():
        writer.add_site(place)
    return {table: "".join(writer.lines[table]) for table in CSS_TABLES}


class _CssWriter:
    def __init__(self, author: str, codes: dict[str, str]) -> None:
        self.lines: dict[str, list[str]] = {table: [] for table in CSS_TABLES}
        self._author, self._codes = author, codes
        self._in_every_row = {"auth": author, "lddate": load_date()}
        self._ids: Counter[str] = Counter()

    def _add(self, table: str, **values: str | float | None) -> None:
        self.lines[table].append(css_line(table, self._in_every_row | values))

    def _next(self, key: str) -> int:
        self._ids[key] += 1
        return self._ids[key]

    def add_site(self, place: Place) -> None:
        where = {"lat": place.latitude_deg, "lon": place.longitude_deg}
        self._add("site", sta=self._codes[place.name], elev=place.elevation_m / 1000, **where)

    def add_event(self, event: Event) -> None:
        origin, review, number = event.origin, event.review, self._next("evid")
        remarks = [*bound_lines(event), *review_lines(event, 80)]
        for line, text in enumerate(remarks, 1):
            self._add("remark", commid=number, lineno=line, remark=text)
        commid = number if remarks else None
        name = ascii_words(event.id).replace(" ", "_")
        self._add("event", evid=number, evname=name, prefor=number, commid=commid)
        arids = [self._add_arrival(each, event, number) for each in event.arrivals]
        sizes: dict[str, str | float | None] = {}
        for magnitude in event.magnitudes:
            magid = self._add_magnitude(magnitude, event, arids, number)
            if magnitude.kind in ("mb", "Ms", "ML"):
                column = magnitude.kind.lower()
                sizes |= {column: magnitude.value, f"{column}id": magid}
        analyst = ascii_words(review.author) if review else self._author
        kind = review.event_type if review and review.is_accepted else ""
        self._add(
            "origin", lat=origin.latitude_deg, lon=origin.longitude_deg, depth=origin.depth_km,
            time=origin.time_ns / SECOND_NS, orid=number, evid=number,
            jdate=julian_date(origin.time_ns), nass=len(event.arrivals),
            ndef=sum("T" in each.defining for each in event.arrivals),
            etype=_TYPES.get(kind, "ex" if kind.endswith("explosion") else "o"),
            dtype="f" if origin.depth_error_km is not None else "g" if review else "r",
            algorithm=event.status, auth=analyst, **sizes,
        )  # fmt: skip
        self._add(
            "origerr", orid=number, sdobs=origin.rms_s, smajax=origin.ellipse.major_km,
            sminax=origin.ellipse.minor_km, strike=origin.ellipse.strike_deg,
            sdepth=origin.depth_error_km and origin.depth_error_km * TO_90_PERCENT,
            stime=origin.time_error_s * TO_90_PERCENT, conf=CONFIDENCE_PERCENT / 100,
        )  # fmt: skip

    def _add_arrival(self, arrival: Arrival, event: Event, orid: int) -> int:
        onset, arid, name = arrival.onset, self._next("arid"), arrival.onset.station.name
        # The table has room for one amplitude, at the station's first arrival.
        first = next(each for each in event.arrivals if each.onset.station.name == name)
        own = [s.reading for m in event.magnitudes for s in m.stations if s.reading.station == name]
        review = event.review if onset.is_manual else None
        author = ascii_words(review.author) if review else self._author
        reading = own[0] if own and arrival is first else None
        slowness, error, residual = (
            None if onset.slowness_s_km is None or each is None else each * KM_PER_DEG
            for each in (
                onset.slowness_s_km, onset.slowness_error_s_km, arrival.slowness_residual_s_km
            )
        )  # fmt: skip
        self._add(
            "arrival", sta=self._codes[name], time=onset.time_ns / SECOND_NS, arid=arid,
            jdate=julian_date(onset.time_ns), iphase=arrival.phase, deltim=onset.time_error_s,
            azimuth=onset.backazimuth_deg, slow=slowness, delslo=error, snr=onset.snr,
            delaz=None if onset.backazimuth_deg is None else onset.backazimuth_error_deg,
            amp=reading.amplitude_nm if reading else None,
            per=reading.period_s if reading else None,
            clip="c" if reading and reading.clipped_channels else None,
            fm=_FIRST_MOTIONS.get(onset.first_motion),
            auth=author,
        )  # fmt: skip
        timedef, azdef, slodef = ("d" if flag in arrival.defining else "n" for flag in "TAS")
        self._add(
            "assoc", arid=arid, orid=orid, sta=self._codes[name], phase=arrival.phase,
            delta=arrival.distance_deg, esaz=arrival.azimuth_deg,
            seaz=path_deg(onset.station, event.origin)[1],
            timeres=arrival.time_residual_s, azres=arrival.backazimuth_residual_deg,
            slores=residual, timedef=timedef, azdef=azdef, slodef=slodef,
            vmodel=ascii_words(event.origin.model).replace(" ", "_"),
        )  # fmt: skip
        return arid

    def _add_magnitude(self, size: Magnitude, event: Event, arids: list[int], orid: int) -> int:
        magid, names = self._next("magid"), [each.onset.station.name for each in event.arrivals]
        shared = {"magid": magid, "orid": orid, "evid": orid}
        count = len(size.stations) or None
        self._add("netmag", magtype=size.kind, nsta=count, magnitude=size.value, **shared)
        for each in size.stations:
            name = each.reading.station
            kinds = (
                m.kind for m in event.magnitudes for s in m.stations if s.reading.station == name
            )
            # A reader would take the arrival's amplitude for that of any magnitude that names it.
            arid = arids[names.index(name)] if next(kinds) == size.kind else None
            self._add(
                "stamag", sta=self._codes[name], arid=arid, magtype=size.kind,
                magnitude=each.value, **shared,
            )  # fmt: skip
        return magid
