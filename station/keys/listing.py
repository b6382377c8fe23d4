"""The rows that describe a station's keys, or an NDC's certificates."""

from collections.abc import Iterator

from cryptography import x509

from station.keys.certificates import ALWAYS, fingerprint_of, validity_ns
from station.keys.key_folder import KeyFolder
from station.keys.ring import ALWAYS_NS
from station.keys.trust_folder import Certificate, TrustFolder
from station.times import iso

Row = dict[str, str | None]

_SHORTER = {iso(0): "always", ALWAYS[1].strftime("%Y-%m-%dT%H:%M:%S.%fZ"): "for ever"}


def of_station(folder: KeyFolder, now_ns: int) -> list[Row]:
    """Describe each of a station's keys, with its state at the time `now_ns`."""
    held = folder.held()
    current = {k.name.holder: k for k in held if k.from_ns is not None and k.from_ns <= now_ns}
    rows: list[Row] = []
    for key in held:
        if key.from_ns is None or key.from_ns > now_ns:
            state = "waiting" if key.from_ns is None else "scheduled"
        else:
            state = "signing" if current[key.name.holder] == key else "retired"
        place = "token" if key.is_in_token else "file"
        row = {"name": str(key.name), "state": state, "signs_from": _time(key.from_ns)}
        rows.append(row | {"kept_in": place} | _described(folder.certificate(key.name)))
    return rows


def of_trust(folder: TrustFolder, now_ns: int) -> list[Row]:
    """Describe each authority and certificate in an NDC's trust folder."""

    def rows() -> Iterator[Row]:
        for each in folder.authorities:
            name = each.subject.rfc4514_string()
            yield {"name": name, "state": "authority", "revoked_from": None} | _described(each)
        for own in sorted(folder.certificates(), key=lambda c: (c.name, c.valid_from_ns)):
            row = {"name": str(own.name), "state": _state(own, now_ns)}
            yield row | {"revoked_from": _time(own.revoked_from_ns)} | _described(own.x509)

    return list(rows())


def table(rows: list[Row]) -> tuple[list[str], list[list[str]]]:
    """Return the headings and cells to print, without the columns that are empty throughout."""
    columns = [key for key in (rows[0] if rows else ["name"]) if any(row[key] for row in rows)]
    cells = [[_cell(row[key]) for key in columns] for row in rows]
    return [key.replace("_", " ") for key in columns] or ["There are none."], cells


def _cell(text: str | None) -> str:
    return _SHORTER.get(text, text).replace(".000000Z", "Z") if text else "-"


def _state(certificate: Certificate, now_ns: int) -> str:
    if certificate.revoked_from_ns is not None:
        return "revoked"
    if now_ns < certificate.valid_from_ns:
        return "not yet valid"
    return "valid" if now_ns <= certificate.valid_until_ns else "expired"


def _time(time_ns: int | None) -> str | None:
    return None if time_ns is None or time_ns == ALWAYS_NS else iso(time_ns)


def _described(certificate: x509.Certificate | None) -> Row:
    if certificate is None:
        return dict.fromkeys(["valid_from", "valid_until", "issuer", "fingerprint"])
    first_ns, last_ns = validity_ns(certificate)
    is_own = certificate.issuer == certificate.subject
    return {
        "valid_from": iso(first_ns),
        "valid_until": iso(last_ns),
        "issuer": "itself" if is_own else certificate.issuer.rfc4514_string(),
        "fingerprint": fingerprint_of(certificate),
    }
