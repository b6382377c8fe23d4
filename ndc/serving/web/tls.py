"""The certificate of the web port, which is read again when it is renewed."""

import ssl
from collections.abc import Callable
from pathlib import Path

from station.errors import InputError, reason


def server_context(certificate: Path, key: Path) -> ssl.SSLContext:
    """Return a context that shows a certificate, or raise InputError with what is wrong."""

    def refuse_password() -> str:
        raise InputError(f"{key}: has a password, which a service cannot type; remove it")

    for path in (certificate, key):
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {reason(error)}") from None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(certificate, key, refuse_password)
    except OSError as error:
        is_mismatch = "MISMATCH" in str(error)
        cause = "the key is of another certificate" if is_mismatch else "both must be in PEM form"
        raise InputError(f"{key} cannot be used with {certificate}: {cause}") from None
    return context


def renewing_context(certificate: Path, key: Path, report: Callable[[str], None]) -> ssl.SSLContext:
    """Return a context that takes up new files at the next connection.

    While they cannot be used, as between the writing of one and the other, the last good ones
    stay in force, and the cause is reported once.
    """
    stamps = _stamps(certificate, key)
    first = current = server_context(certificate, key)

    def choose(connection: ssl.SSLObject, _name: str | None, _context: ssl.SSLContext) -> None:
        nonlocal stamps, current
        if stamps != (new_stamps := _stamps(certificate, key)):
            stamps = new_stamps
            try:
                current = server_context(certificate, key)
            except InputError as error:
                report(f"{error}; the earlier certificate stays in use")
        connection.context = current

    first.sni_callback = choose
    return first


def _stamps(*paths: Path) -> list[tuple[int, int]]:
    try:
        return [(status.st_ino, status.st_ctime_ns) for status in map(Path.stat, paths)]
    except OSError:
        return []
