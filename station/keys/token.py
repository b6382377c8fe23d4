"""Private keys that never leave a PKCS#11 token."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils

from station.errors import InputError
from station.runtime.settings import ConfigPath, Settings
from station.text import read_text

_NUMBER_BYTES = 32


class TokenSettings(Settings):
    """A PKCS#11 token that holds the station's private keys."""

    module: ConfigPath
    """The token's PKCS#11 library."""
    label: str
    """The token's label."""
    pin_file: ConfigPath
    """A file that holds the user's PIN, and that nobody else can read."""


class TokenError(InputError):
    """The token, its library or its PIN cannot be used."""


class Token:
    """A session with a token, which logs in when first used and afresh after any failure."""

    def __init__(self, settings: TokenSettings) -> None:
        self._settings = settings
        self._library: Any = None
        self._session: Any = None
        self._keys: dict[str, Any] = {}
        self._refused_pin: str | None = None

    def generate(self, label: str) -> "TokenKey":
        """Make a P-256 key pair inside the token."""
        with self._in_use() as (pkcs11, session):
            curve = pkcs11.util.ec.encode_named_curve_parameters("secp256r1")
            session.create_domain_parameters(
                pkcs11.KeyType.EC, {pkcs11.Attribute.EC_PARAMS: curve}, local=True
            ).generate_keypair(
                label=label, id=hashlib.sha256(label.encode()).digest()[:20], store=True
            )
        return TokenKey(self, label)

    def public_key(self, label: str) -> Any:
        """Read the public half of a key."""
        with self._in_use() as (pkcs11, session):
            key = session.get_key(pkcs11.ObjectClass.PUBLIC_KEY, label=label)
            return serialization.load_der_public_key(pkcs11.util.ec.encode_ec_public_key(key))

    def sign(self, label: str, data: bytes) -> bytes:
        """Sign the SHA-256 of some data, and return r and then s."""
        with self._in_use() as (pkcs11, session):
            if label not in self._keys:
                self._keys[label] = session.get_key(pkcs11.ObjectClass.PRIVATE_KEY, label=label)
            digest = hashlib.sha256(data).digest()
            return bytes(self._keys[label].sign(digest, mechanism=pkcs11.Mechanism.ECDSA))

    @contextmanager
    def _in_use(self) -> Iterator[tuple[Any, Any]]:
        try:
            import pkcs11.util.ec
        except ImportError:
            raise TokenError("a token needs python-pkcs11: pip install '.[hsm]'") from None
        try:
            self._session = self._session or self._log_in(pkcs11)
            yield pkcs11, self._session
        except (pkcs11.PKCS11Error, RuntimeError) as error:
            self.close()
            cause = ": ".join(filter(None, [type(error).__name__, str(error)]))
            raise TokenError(f"token {self._settings.label!r}: {cause}") from None

    def _log_in(self, pkcs11: Any) -> Any:
        try:
            pin = read_text(self._settings.pin_file).strip()
        except InputError as error:
            raise TokenError(str(error)) from None
        # A few more tries would lock the token, far from anyone who could unlock it.
        if pin != self._refused_pin:
            if self._library is not None:
                self._library.reinitialize()  # A token that was plugged in again is seen only so.
            self._library = self._library or pkcs11.lib(str(self._settings.module))
            token = self._library.get_token(token_label=self._settings.label)
            with suppress(pkcs11.PinIncorrect, pkcs11.PinInvalid, pkcs11.PinLenRange):
                return token.open(rw=True, user_pin=pin)
        self._refused_pin = pin
        raise TokenError(f"the token refused the PIN in {self._settings.pin_file}; correct that")

    def close(self) -> None:
        """End the session, so that the next use logs in again."""
        session, self._session, self._keys = self._session, None, {}
        if session is not None:
            with suppress(Exception):  # A token that has gone may answer anything.
                session.close()


@ec.EllipticCurvePrivateKey.register
class TokenKey:
    """As much of a P-256 private key as signing frames, requests and certificates needs."""

    key_size = 8 * _NUMBER_BYTES
    curve = ec.SECP256R1()

    def __init__(self, token: Token, label: str) -> None:
        self._token, self._label = token, label

    def public_key(self) -> Any:
        """Read the key's public half from the token."""
        return self._token.public_key(self._label)

    def sign(self, data: bytes, algorithm: ec.ECDSA) -> bytes:
        """Have the token sign some data, and return the signature in DER."""
        raw = self._token.sign(self._label, data)
        r, s = raw[:_NUMBER_BYTES], raw[_NUMBER_BYTES:]
        return utils.encode_dss_signature(int.from_bytes(r), int.from_bytes(s))
