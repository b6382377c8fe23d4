"""Private keys, and the file names that tie a key or certificate to its holder."""

import re
from dataclasses import dataclass
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from station.dsa import dsa_signer, without_deprecation_warning
from station.errors import InputError, reason
from station.signatures import Sign, ecdsa_signer

MAX_KEY_ID = 2**31 - 1

_FILE_STEM = re.compile(r"([\w-]+)\.([\w-]+)\.(\d{1,10})", re.ASCII)


@dataclass(frozen=True, slots=True)
class KeyName:
    """`STATION.HOLDER.ID`. The holder is a site, or the station itself."""

    station: str
    holder: str
    key_id: int

    @classmethod
    def of_file(cls, path: Path) -> "KeyName | None":
        match = _FILE_STEM.fullmatch(path.stem)
        if match is None or int(match[3]) > MAX_KEY_ID:
            return None
        return cls(match[1], match[2], int(match[3]))

    def __str__(self) -> str:
        return f"{self.station}.{self.holder}.{self.key_id}"


@dataclass(frozen=True, slots=True)
class Signer:
    key_id: int
    sign: Sign


class KeyRing:
    """A station's private keys. A site without a key of its own signs with the station's."""

    def __init__(self, station_key: Signer, site_keys: dict[str, Signer]) -> None:
        self.station_key = station_key
        self._site_keys = site_keys

    @classmethod
    def load(cls, folder: Path, station: str) -> "KeyRing":
        signers: dict[str, Signer] = {}
        for path in sorted(folder.glob("*.key")):
            name = KeyName.of_file(path)
            if name is None:
                raise InputError(f"{path}: name a key STATION.HOLDER.ID.key")
            if name.station != station:
                continue
            if name.holder in signers:
                raise InputError(f"{folder}: two keys for {name.holder}; move the old one out")
            signers[name.holder] = read_signer(path, name.key_id)
        if station not in signers:
            raise InputError(
                f"{folder}: no key named {station}.{station}.ID.key; 'arraystation init' makes one"
            )
        return cls(signers[station], signers)

    def site_key(self, site: str) -> Signer:
        return self._site_keys.get(site, self.station_key)


def read_signer(path: Path, key_id: int) -> Signer:
    try:
        with without_deprecation_warning():
            key = serialization.load_pem_private_key(path.read_bytes(), password=None)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {reason(error)}") from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"{path}: not a PEM private key without a password") from None
    sign = ecdsa_signer(key) if isinstance(key, ec.EllipticCurvePrivateKey) else dsa_signer(key)
    if sign is None:
        raise InputError(f"{path}: CD-1.1 is signed with ECDSA or DSA keys, and this is neither")
    return Signer(key_id, sign)
