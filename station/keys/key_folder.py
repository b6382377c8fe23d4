"""A station's folder of private keys.

`NAME.key` is a key, and `NAME.token` stands for one in the token. `NAME.pem` is its certificate.
A new key lies in `waiting/` until it is given a time in `terms.json`. One in the folder itself with
no time there signs from the beginning.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from station.errors import InputError
from station.keys import certificates, files
from station.keys.dsa import dsa_signer
from station.keys.ring import ALWAYS_NS, KeyName, KeyRing, Signer
from station.keys.signatures import Sign, ecdsa_signer
from station.keys.token import Token, TokenKey
from station.runtime.disk import Disk
from station.times import iso, parse_time_ns

_SUFFIXES = (".key", ".token")


@dataclass(frozen=True, slots=True)
class HeldKey:
    """A private key in the folder, and the data time from which it signs."""

    name: KeyName
    path: Path
    from_ns: int | None
    """None while the key is in `waiting/`."""

    @property
    def is_in_token(self) -> bool:
        """Whether the key is in a hardware token, and its file only stands for it."""
        return self.path.suffix == ".token"

    @property
    def is_exposed(self) -> bool:
        """Whether users other than its owner have access to the key's file."""
        return not self.is_in_token and bool(self.path.stat().st_mode & 0o077)


class KeyFolder:
    """One station's private keys, which it lists, generates, rotates and loads for signing."""

    def __init__(self, folder: Path, station: str, token: Token | None = None) -> None:
        self.folder, self._station, self._token = folder, station, token
        self._waiting, self._terms = folder / "waiting", folder / "terms.json"

    def held(self) -> list[HeldKey]:
        """List the station's keys by holder, and then in the order in which they sign."""
        if self.folder.is_dir():
            next(self.folder.iterdir(), None)  # A folder that is not ours must not seem empty.
        terms_ns, found = self._read_terms(), []
        for path in [*self.folder.glob("*"), *self._waiting.glob("*")]:
            if path.suffix not in _SUFFIXES:
                continue
            if (name := KeyName.of_file(path)) is None:
                raise InputError(f"{path}: name a key STATION.HOLDER.ID{path.suffix}")
            if name.station == self._station:
                is_waiting = path.parent == self._waiting
                from_ns = None if is_waiting else terms_ns.get(str(name), ALWAYS_NS)
                found.append(HeldKey(name, path, from_ns))
        return sorted(found, key=lambda k: (k.name.holder, k.from_ns is None, k.from_ns, k.name))

    def ring(self, guard: Callable[[Sign], Sign] = lambda sign: sign) -> KeyRing:
        """Load the keys that have a time to sign from.

        `guard` wraps the signing function of each key that is in the token.
        """
        in_use = [(key, key.from_ns) for key in self.held() if key.from_ns is not None]
        for (one, from_ns), (other, other_ns) in pairwise(in_use):
            if (one.name.holder, from_ns) == (other.name.holder, other_ns):
                raise InputError(
                    f"{self.folder}: two keys for {one.name.holder}; move the new one to "
                    "waiting/, and give it a time with 'arraystation keys rotate'"
                )
        terms = defaultdict(list)
        for key, from_ns in in_use:
            signer = self.signer(key)
            sign = guard(signer.sign) if key.is_in_token else signer.sign
            terms[key.name.holder].append((from_ns, Signer(signer.key_id, sign)))
        if self._station not in terms:
            raise InputError(
                f"{self.folder}: no key named {self._station}.{self._station}.ID.key; "
                "'arraystation keys generate' and then 'keys rotate' make one"
            )
        return KeyRing(self._station, dict(terms))

    def signer(self, key: HeldKey) -> Signer:
        """Load a key as a signer. It must be an ECDSA or a DSA key."""
        secret = self.private_key(key)
        is_ecdsa = isinstance(secret, ec.EllipticCurvePrivateKey)
        if (sign := ecdsa_signer(secret) if is_ecdsa else dsa_signer(secret)) is None:
            raise InputError(f"{key.path}: CD-1.1 is signed with ECDSA or DSA, and this is neither")
        return Signer(key.name.key_id, sign)

    def private_key(self, key: HeldKey) -> Any:
        """Read a key from its file, or return a handle to it if it is in the token."""
        if not key.is_in_token:
            return files.read_private_key(key.path)
        if self._token is None:
            raise InputError(
                f"{key.path}: this key is in a token; add token = {{ … }} to the configuration"
            )
        return TokenKey(self._token, str(key.name))

    def certificate_path(self, name: KeyName) -> Path:
        """Return where a key's certificate is kept."""
        return self.folder / f"{name}.pem"

    def certificate(self, name: KeyName) -> x509.Certificate | None:
        """Read a key's certificate, or return None if it has none."""
        path = self.certificate_path(name)
        return files.read_certificates(path)[0] if path.exists() else None

    def generate(self, holder: str) -> KeyName:
        """Make a waiting key and its self-signed certificate, in the token if there is one."""
        name = certificates.new_name(self._station, holder)
        for folder in (self.folder, self._waiting):
            files.make_folder(folder, 0o700)
        key = self._token.generate(str(name)) if self._token else certificates.new_key()
        certificate = certificates.self_signed(name, key)
        files.write_public(self.certificate_path(name), certificate.public_bytes(files.PEM))
        if self._token:
            files.write_record(self._waiting / f"{name}.token", {})
        else:
            files.write_private_key(self._waiting / f"{name}.key", key)
        return name

    def owner_of(self, certificate: x509.Certificate) -> KeyName | None:
        """Return the name of the key that a certificate is for, or None if it is not held here."""
        wanted = certificates.public_key_of(certificate)
        return next((k.name for k in self.held() if self._public_key(k) == wanted), None)

    def _public_key(self, key: HeldKey) -> Any:
        if key.is_in_token and (known := self.certificate(key.name)):
            return certificates.public_key_of(known)
        return self.private_key(key).public_key()

    def rotate(self, keys: list[HeldKey], from_ns: int) -> None:
        """Make waiting keys sign from a data time on: all of them or, after an error, none."""
        taken = {(key.name.holder, key.from_ns) for key in self.held()}
        for key in keys:
            if (key.name.holder, from_ns) in taken:
                raise InputError(
                    f"{key.name.holder} would have two keys from {iso(from_ns)}; "
                    "'keys list' shows them, and 'keys discard' sets one aside"
                )
            taken.add((key.name.holder, from_ns))
            self.signer(key).sign(b"a trial")
            if certificate := self.certificate(key.name):
                first_ns, last_ns = certificates.validity_ns(certificate)
                if not first_ns <= from_ns < last_ns:
                    raise InputError(
                        f"{key.name}: its certificate is for {iso(first_ns)} to {iso(last_ns)}, "
                        f"and so not for {iso(from_ns)}"
                    )
        terms_ns = self._read_terms() | {str(key.name): from_ns for key in keys}
        # The times go first, since a key in the folder without one would clash with the old key.
        files.write_record(self._terms, {"from": {n: iso(ns) for n, ns in terms_ns.items()}})
        for key in keys:
            key.path.rename(self.folder / key.path.name)
        Disk().sync(self.folder)

    def discard(self, key: HeldKey) -> None:
        """Move a key and its certificate to `discarded/`."""
        files.make_folder(aside := self.folder / "discarded", 0o700)
        for path in (key.path, self.certificate_path(key.name)):
            if path.exists():
                Disk().move(path, aside / path.name)

    def _read_terms(self) -> dict[str, int]:
        if not self._terms.exists():
            return {}
        try:
            times = files.read_record(self._terms)["from"]
            return {name: parse_time_ns(text) for name, text in times.items()}
        except (KeyError, ValueError, AttributeError):
            raise InputError(f"{self._terms}: is damaged; restore it from a backup") from None
