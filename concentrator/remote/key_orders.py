"""The order `keys`, which takes a rotation through its steps."""

from typing import Literal

from cryptography import x509

from concentrator.key_changes import KeyChanges
from concentrator.remote.orders import OrderResult
from station.errors import InputError

KeyStep = Literal["list", "generate", "request", "install", "rotate", "discard"]


def carry_out_step(
    changes: KeyChanges,
    step: KeyStep,
    names: list[str],
    from_ns: int | None,
    trusted_ns: dict[str, list[tuple[int, int]]],
    chains: dict[str, str],
) -> OrderResult:
    """Take one step. No private key is ever part of the result."""
    match step:
        case "list":
            return OrderResult(f"{len(rows := changes.rows())} keys", {"keys": rows})
        case "generate" | "request":
            made = changes.generate(names) if step == "generate" else changes.request(names)
            return OrderResult(f"made {', '.join(made)}", {"files": made})
        case "install":
            try:
                read = {n: x509.load_pem_x509_certificates(t.encode()) for n, t in chains.items()}
            except ValueError:
                raise InputError("nothing was changed: a certificate cannot be read") from None
            return OrderResult("; ".join(changes.install(*each) for each in read.items()))
        case "rotate":
            return OrderResult(changes.rotate(names, from_ns, trusted_ns))
        case "discard":
            return OrderResult(changes.discard(names))
