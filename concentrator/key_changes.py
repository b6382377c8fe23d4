"""Changing a station's keys, at its own console or by an order over the link."""

import statistics
from collections.abc import Collection, Mapping, Sequence

from cryptography import x509

from concentrator.settings import ConcentratorSettings
from concentrator.signing import key_folder
from concentrator.status import ConcentratorStatus
from station.errors import InputError
from station.keys import certificates, files, listing
from station.keys.key_folder import HeldKey
from station.keys.ring import KeyName
from station.times import MINUTE_NS, iso, parse_time_ns


def taken_until_ns(status: ConcentratorStatus) -> int | None:
    """Return the data's time. It is the digitizers' median, as their clocks may be wrong."""
    newest = (max(c.latest_time or "" for c in each.channels) for each in status.digitizers)
    times_ns = [parse_time_ns(each) for each in newest if each]
    return statistics.median_low(times_ns) if times_ns else None


def key_name(text: str) -> KeyName:
    """Read a key's name as a user gives it."""
    if (name := KeyName.parse(text)) is None:
        raise InputError(f"{text!r} is not a key's name; 'keys list' shows each STATION.HOLDER.ID")
    return name


class KeyChanges:
    """The steps of a rotation. Files come back as their names and their text."""

    def __init__(self, settings: ConcentratorSettings, taken_ns: int | None, wall_ns: int) -> None:
        """Go by the data's time `taken_ns`, or by the host's while there is no data."""
        self._holders, self._folder = settings.holders, key_folder(settings)
        self._taken_ns, self._now_ns = taken_ns, taken_ns or wall_ns

    def rows(self) -> list[listing.Row]:
        """Describe each key."""
        return listing.of_station(self._folder, self._now_ns)

    def generate(self, holders: Sequence[str]) -> dict[str, str]:
        """Make waiting keys, by default for all holders, and return their certificates."""
        by_case = {holder.upper(): holder for holder in self._holders}
        if unknown := [each for each in holders if each.upper() not in by_case]:
            raise InputError(f"{unknown[0]} signs nothing here; use {', '.join(self._holders)}")
        chosen = dict.fromkeys(by_case[each.upper()] for each in holders or self._holders)
        names = list(map(self._folder.generate, chosen))
        return {f"{each}.pem": self._folder.certificate_path(each).read_text() for each in names}

    def request(self, which: Sequence[str]) -> dict[str, str]:
        """Return certificate requests, by default for the keys that wait."""
        requests = {
            key.name: certificates.request_for(key.name, self._folder.private_key(key))
            for key in self._chosen(which, only_waiting=False)
        }
        return {f"{name}.csr": r.public_bytes(files.PEM).decode() for name, r in requests.items()}

    def install(self, source: str, chain: Sequence[x509.Certificate]) -> str:
        """Keep the certificate of a chain that is for one of the keys, and say which that is."""
        for certificate in chain:
            if name := self._folder.owner_of(certificate):
                path = self._folder.certificate_path(name)
                files.write_public(path, certificate.public_bytes(files.PEM))
                return f"{name}: {certificates.fingerprint_of(certificate)}"
        raise InputError(f"{source}: is for none of the keys in {self._folder.folder}")

    def rotate(
        self,
        which: Sequence[str],
        from_ns: int | None,
        trusted_ns: Mapping[str, Collection[tuple[int, int]]] | None = None,
    ) -> str:
        """Let waiting keys sign from a time on, by default from about the next minute.

        `trusted_ns` gives the spans of time for which the NDC that asks can verify each key.
        """
        keys = self._chosen(which, only_waiting=True)
        if from_ns is None:
            from_ns = (self._now_ns + 5 * MINUTE_NS // 4) // MINUTE_NS * MINUTE_NS
        elif self._taken_ns is not None and from_ns < self._taken_ns:
            raise InputError(
                f"data is signed up to {iso(self._taken_ns)}, and never changes; give a later time"
            )
        for key in keys if trusted_ns is not None else ():
            spans_ns = (trusted_ns or {}).get(str(key.name), ())
            if not any(first_ns <= from_ns < last_ns for first_ns, last_ns in spans_ns):
                raise InputError(
                    f"nothing was changed: the NDC has no certificate of {key.name} for "
                    f"{iso(from_ns)[:19]}, and would hold its data back; see 'keys install'"
                )
        self._folder.rotate(keys, from_ns)
        return f"{', '.join(str(key.name) for key in keys)}: signing from {iso(from_ns)}"

    def discard(self, names: Sequence[str]) -> str:
        """Set aside keys that have not begun to sign."""
        held = self._folder.held()
        unused = {k.name: k for k in held if k.from_ns is None or k.from_ns > self._now_ns}
        if others := [name for name in names if key_name(name) not in unused]:
            raise InputError(f"{others[0]} is neither waiting nor scheduled; see 'keys list'")
        for name in set(names):
            self._folder.discard(unused[key_name(name)])
        return f"{', '.join(names)}: discarded"

    def _chosen(self, words: Sequence[str], only_waiting: bool) -> list[HeldKey]:
        """Find the keys that the user named. A holder stands for its last key."""
        held = self._folder.held()
        waiting = [key for key in held if key.from_ns is None]
        if not (words or waiting):
            raise InputError("no key is waiting; 'arraystation keys generate' makes some")
        known = {
            word.upper(): key
            for key in (waiting if only_waiting else held)
            for word in (key.name.holder, str(key.name))
        }
        if unknown := [word for word in words if word.upper() not in known]:
            raise InputError(f"{unknown[0]} has no {'waiting ' * only_waiting}key; see 'keys list'")
        return list(dict.fromkeys(known[word.upper()] for word in words)) if words else waiting
