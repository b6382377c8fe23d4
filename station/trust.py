"""Judging signatures against a folder of certificates."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID

from station.cd11.data import DataBody
from station.cd11.frame import Frame
from station.cd11.subframe import Subframe
from station.dsa import dsa_checker, without_deprecation_warning
from station.errors import FormatError, InputError, reason
from station.keys import KeyName
from station.signatures import Check, ecdsa_checker
from station.times import DAY_NS, from_datetime
from station.verdicts import Verdict, Verdicts

_SUFFIXES = (".pem", ".crt", ".cer")
_RETIRED_AFTER_NS = 30 * DAY_NS


@dataclass(frozen=True, slots=True)
class Certificate:
    name: KeyName
    check: Check
    valid_from_ns: int
    valid_until_ns: int


class Trust:
    """The certificates that an operator has installed. Each is trusted for being there."""

    def __init__(self, certificates: Iterable[Certificate], problems: Iterable[str] = ()) -> None:
        self.problems = list(problems)
        self._certificates: dict[tuple[str, int], list[Certificate]] = defaultdict(list)
        self._covered_until_ns: dict[str, dict[str, int]] = defaultdict(dict)
        for certificate in certificates:
            name, until_ns = certificate.name, certificate.valid_until_ns
            self._certificates[name.station, name.key_id].append(certificate)
            holders = self._covered_until_ns[name.station]
            holders[name.holder] = max(until_ns, holders.get(name.holder, until_ns))

    @classmethod
    def load(cls, folder: Path) -> "Trust":
        """An unreadable file goes into `problems`, and costs only its own key."""
        if not folder.is_dir():
            raise InputError(f"{folder}: not a folder; name the folder of PEM certificates")
        certificates, problems = [], []
        for path in certificate_files(folder):
            try:
                certificates += _read_certificates(path)
            except OSError as error:
                problems.append(f"{path}: cannot be read: {reason(error)}; skipped")
            except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
                problems.append(f"{path}: not an ECDSA or DSA certificate in PEM form; skipped")
        return cls(certificates, problems)

    def next_expiry_ns(self, station: str, now_ns: int) -> int | None:
        """When the first of its holders is left without a certificate. One that has long had none
        is taken as retired, and kept for its old data."""
        ends_ns = self._covered_until_ns.get(station, {}).values()
        return min((each for each in ends_ns if each > now_ns - _RETIRED_AFTER_NS), default=None)

    def station_of(self, frame: Frame) -> str:
        """Whose frame this is, when nothing else says. The creator field may have been altered."""
        if any(station == frame.creator for station, _ in self._certificates):
            return frame.creator
        owners = [station for station, key_id in self._certificates if key_id == frame.key_id]
        return owners[0] if owners else frame.creator

    def judge(self, station: str, frame: Frame, body: DataBody | None) -> Verdicts:
        """Verify a frame and its subframes. Without a body there is no time to check."""
        start_ns = None if body is None else body.start_ns
        forms = [frame.signed_bytes]
        verdict = self._judge(station, station, frame.key_id, frame.signature, forms, start_ns)
        subframes = [] if body is None else body.subframes
        return Verdicts(verdict, tuple(self._judge_subframe(station, s) for s in subframes))

    def _judge_subframe(self, station: str, subframe: Subframe | FormatError) -> Verdict:
        if isinstance(subframe, FormatError):
            return Verdict.BAD_SIGNATURE
        try:
            start_ns = subframe.start_ns
        except FormatError:
            start_ns = None
        key_id, signature, forms = subframe.key_id, subframe.signature, subframe.signed_forms()
        return self._judge(station, subframe.site, key_id, signature, forms, start_ns)

    def _judge(
        self,
        station: str,
        holder: str,
        key_id: int,
        signature: bytes,
        signed_forms: Iterable[bytes],
        time_ns: int | None,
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
                    if time_ns is None or each.valid_from_ns <= time_ns <= each.valid_until_ns:
                        return Verdict.VERIFIED
                    verdict = Verdict.UNKNOWN_KEY
        return verdict


def certificate_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.suffix.lower() in _SUFFIXES)


def _read_certificates(path: Path) -> list[Certificate]:
    certificates = []
    for certificate in x509.load_pem_x509_certificates(path.read_bytes()):
        with without_deprecation_warning():
            key = certificate.public_key()
        check = (
            ecdsa_checker(key) if isinstance(key, ec.EllipticCurvePublicKey) else dsa_checker(key)
        )
        if check is None:
            raise ValueError("neither ECDSA nor DSA")
        certificates.append(
            Certificate(
                KeyName.of_file(path) or _name_in(certificate),
                check,
                from_datetime(certificate.not_valid_before_utc),
                from_datetime(certificate.not_valid_after_utc),
            )
        )
    return certificates


def _name_in(certificate: x509.Certificate) -> KeyName:
    def attribute(oid: x509.ObjectIdentifier) -> str:
        return next((str(a.value) for a in certificate.subject.get_attributes_for_oid(oid)), "")

    holder = attribute(NameOID.COMMON_NAME)
    station = attribute(NameOID.ORGANIZATIONAL_UNIT_NAME) or holder
    return KeyName(station, holder, certificate.serial_number)
