"""Who may command this station, and whether an order is one that it must obey."""

from collections.abc import Sequence
from dataclasses import dataclass

from concentrator.settings import OperatorSettings
from ndc_link.remote.messages import PERMISSIONS, SignedOrder
from station.keys.operators import OperatorCertificate
from station.times import DAY_NS, MINUTE_NS, iso

# The operator's clock may be somewhat ahead, and the data's time somewhat behind.
_CLOCK_SLACK_NS = 5 * MINUTE_NS
_LONGEST_BELIEVED_NS = 366 * DAY_NS


@dataclass(frozen=True, slots=True)
class Operator:
    """An installed key, and the commands that it may give."""

    certificate: OperatorCertificate
    commands: Sequence[str]

    @classmethod
    def read(cls, settings: OperatorSettings) -> "Operator":
        """Read an operator's certificate, or raise InputError."""
        return cls(OperatorCertificate.read(settings.certificate), settings.commands)

    def has_signed(self, signed: SignedOrder) -> bool:
        """Tell whether an order bears this operator's signature."""
        frame, certificate = signed.frame, self.certificate
        is_named = frame.key_id == certificate.key_id
        return is_named and certificate.check(frame.signature, frame.signed_bytes)

    def objection(self, signed: SignedOrder, station: str, clocks_ns: Sequence[int]) -> str | None:
        """Return why a station must refuse an order that this operator has signed, if it must."""
        name, certificate = signed.order.name, self.certificate
        if signed.station != station or signed.frame.destination != station:
            return f"it is addressed to {signed.station}, and this is {station}"
        if name not in PERMISSIONS:
            return f"this station knows no command {name!r}; it may need an upgrade"
        if name not in self.commands:
            return f"{name} is not among the commands that {certificate.name} may give here"
        clocks = " and ".join(iso(each)[:19] for each in clocks_ns)
        # A clock that says it is long before the order was given, or long after, is wrong.
        first_ns, last_ns = signed.from_ns - _CLOCK_SLACK_NS, signed.from_ns + _LONGEST_BELIEVED_NS
        if not (believed_ns := [each for each in clocks_ns if first_ns <= each <= last_ns]):
            return (
                f"it is for {iso(signed.from_ns)[:19]}, and the station's clocks say {clocks}, "
                "so it may be early or have expired"
            )
        if (now_ns := max(believed_ns)) > signed.order.expires_ns:
            return (
                f"it expired at {iso(signed.order.expires_ns)[:19]}, since the station's clocks "
                f"say {clocks}; if one of them is ahead, give a longer --expires"
            )
        if not certificate.valid_from_ns <= now_ns <= certificate.valid_until_ns:
            return f"the certificate of {certificate.name} is not valid at {iso(now_ns)[:19]}"
        return None
