"""Judging signatures against a folder of certificates."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from station.cd11.data import DataBody
from station.cd11.frame import Frame
from station.cd11.subframe import Subframe
from station.cd11.verdicts import Verdict, Verdicts
from station.errors import FormatError
from station.keys.certificates import fingerprint_of
from station.keys.trust_folder import Certificate, TrustFolder
from station.times import DAY_NS, MILLISECOND_NS, SECOND_NS

_RETIRED_AFTER_NS = 30 * DAY_NS
# What a frame may cost unless a current key has signed it. A check takes about 0.1 ms.
MAX_SIGNED_SUBFRAMES = 1000
_MAX_BAD_SUBFRAMES = 64


class Trust:
    """The certificates that an operator has installed. Each is trusted for being there."""

    def __init__(self, certificates: Iterable[Certificate], problems: Iterable[str] = ()) -> None:
        self.problems = list(problems)
        self._certificates: dict[tuple[str, int], list[Certificate]] = defaultdict(list)
        self._covered_until_ns: dict[str, dict[str, int]] = defaultdict(dict)
        for certificate in certificates:
            name, until_ns = certificate.name, certificate.valid_until_ns
            self._certificates[name.station, name.key_id].append(certificate)
            if certificate.revoked_from_ns is not None:
                until_ns = min(until_ns, certificate.revoked_from_ns)
            holders = self._covered_until_ns[name.station]
            holders[name.holder] = max(until_ns, holders.get(name.holder, until_ns))

    @classmethod
    def load(cls, folder: Path) -> "Trust":
        """Read a folder of certificates. Files that cannot be read are listed in `problems`."""
        installed = TrustFolder(folder)
        return cls(installed.certificates(), installed.problems)

    def knows(self, station: str, key_id: int) -> bool:
        """Tell whether a certificate is installed for this key of the station."""
        return (station, key_id) in self._certificates

    def described(self, station: str) -> set[str]:
        """Put each certificate and revocation of a station in words, by which to tell a change."""
        own = [c for (name, _), each in self._certificates.items() if name == station for c in each]
        words = {f"certificate of {c.name} ({fingerprint_of(c.x509)})" for c in own}
        return words | {f"revocation of {c.name}" for c in own if c.revoked_from_ns is not None}

    def is_revoked(self, station: str, key_id: int) -> bool:
        """Tell whether this key of the station has been revoked, from whatever time."""
        known = self._certificates.get((station, key_id), ())
        return any(each.revoked_from_ns is not None for each in known)

    def is_current(self, station: str, key_id: int, now_ns: int) -> bool:
        """Tell whether a key still speaks for the station, so that no thief can be back-dating.

        It must not be revoked, nor have expired unless all the station's own keys have.
        """
        now_ns = min(now_ns, self._covered_until_ns.get(station, {}).get(station, now_ns))
        known = self._certificates.get((station, key_id), ())
        is_valid = any(each.valid_until_ns >= now_ns for each in known)
        return is_valid and not self.is_revoked(station, key_id)

    def next_expiry_ns(self, station: str, now_ns: int) -> int | None:
        """Return when the first of a station's key holders is left without a certificate.

        A holder that has had none for 30 days does not count: it is taken as retired, and its
        certificates are kept for its old data.
        """
        ends_ns = self._covered_until_ns.get(station, {}).values()
        return min((each for each in ends_ns if each > now_ns - _RETIRED_AFTER_NS), default=None)

    def station_of(self, frame: Frame) -> str:
        """Work out which station a frame is from, when nothing else says.

        The creator field may have been altered, so one that names no known station gives way to the
        owner of the frame's key.
        """
        if any(station == frame.creator for station, _ in self._certificates):
            return frame.creator
        owners = [station for station, key_id in self._certificates if key_id == frame.key_id]
        return owners[0] if owners else frame.creator

    def judge(self, station: str, frame: Frame, body: DataBody | None) -> Verdicts:
        """Verify the signatures of a frame and its subframes.

        Without a body there is no data time, so the certificates' dates are not checked.
        """
        subframes = [] if body is None else body.subframes
        verdict = self._judge_frame(station, frame, body)
        return Verdicts(verdict, tuple(self._judge_subframe(station, s) for s in subframes))

    def judge_received(
        self, station: str, frame: Frame, body: DataBody | None, now_ns: int
    ) -> Verdicts:
        """Verify a frame that anyone may have sent, with a bound on the work.

        One that goes past the bound counts as badly signed as a whole.
        """
        verdict, verdicts = self._judge_frame(station, frame, body), []
        is_own = verdict is Verdict.VERIFIED and self.is_current(station, frame.key_id, now_ns)
        signed_count = bad_count = 0
        for subframe in [] if body is None else body.subframes:
            verdicts.append(found := self._judge_subframe(station, subframe))
            if not is_own:
                signed_count += found is not Verdict.UNSIGNED
                bad_count += found is Verdict.BAD_SIGNATURE
                if signed_count > MAX_SIGNED_SUBFRAMES or bad_count > _MAX_BAD_SUBFRAMES:
                    return Verdicts(Verdict.BAD_SIGNATURE, ())
        return Verdicts(verdict, tuple(verdicts))

    def _judge_frame(self, station: str, frame: Frame, body: DataBody | None) -> Verdict:
        span_ns = None if body is None else (body.start_ns, body.start_ns + body.duration_ns)
        forms = [frame.signed_bytes]
        return self._judge(station, station, frame.key_id, frame.signature, forms, span_ns)

    def _judge_subframe(self, station: str, subframe: Subframe | FormatError) -> Verdict:
        if isinstance(subframe, FormatError):
            return Verdict.BAD_SIGNATURE
        try:
            start_ns = subframe.start_ns
            span_ns = start_ns, start_ns + subframe.duration_ms * MILLISECOND_NS
        except FormatError:
            span_ns = None
        key_id, signature, forms = subframe.key_id, subframe.signature, subframe.signed_forms()
        return self._judge(station, subframe.site, key_id, signature, forms, span_ns)

    def _judge(
        self,
        station: str,
        holder: str,
        key_id: int,
        signature: bytes,
        signed_forms: Iterable[bytes],
        span_ns: tuple[int, int] | None,
    ) -> Verdict:
        if not any(signature):
            return Verdict.UNSIGNED
        known = self._certificates.get((station, key_id))
        if not known:
            return Verdict.UNKNOWN_KEY
        # The signature is checked before the dates, so that an altered time reads as an alteration.
        verdict = Verdict.BAD_SIGNATURE
        for signed in signed_forms:
            for each in known:
                if each.name.holder in (holder, station) and each.check(signature, signed):
                    verdict = _by_dates(each, span_ns)
                    if verdict is not Verdict.UNKNOWN_KEY:
                        return verdict
        return verdict


def _by_dates(certificate: Certificate, span_ns: tuple[int, int] | None) -> Verdict:
    """Judge a good signature by whether its key was to be trusted during all the data's time."""
    revoked_ns = certificate.revoked_from_ns
    if span_ns is None:
        return Verdict.VERIFIED if revoked_ns is None else Verdict.BAD_SIGNATURE
    first_ns, last_ns = span_ns[0], max(span_ns[0], span_ns[1] - 1)
    if revoked_ns is not None and last_ns >= revoked_ns:
        return Verdict.BAD_SIGNATURE  # No setting lets this one through.
    # A certificate's dates are whole seconds, and its last second counts.
    is_valid = (
        certificate.valid_from_ns <= first_ns and last_ns < certificate.valid_until_ns + SECOND_NS
    )
    return Verdict.VERIFIED if is_valid else Verdict.UNKNOWN_KEY
