"""Taking orders from the link: each is checked, recorded, logged and then carried out once."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError, validate_call

from concentrator.commands import CommandRunner
from concentrator.remote.ledger import CommandLedger
from concentrator.remote.operators import Operator
from drivers.commands import CommandJob
from ndc_link.remote.messages import SignedOrder, short_id
from station.errors import InputError, describe_error, reason
from station.runtime.problems import Problems
from station.runtime.retry import report_failure
from station.times import HOUR_NS

# Anyone on the link can cause a refusal, and must not wear out the flash with them.
_REFUSALS_LOGGED_IN_AN_HOUR = 30
_HARMLESS_TWICE = ("status",)


@dataclass(frozen=True)
class OrderOrigin:
    """Who gave an order, and through which destination."""

    permission: str
    user: str
    destination: str


@dataclass
class OrderResult:
    """What came of an order. With a `job`, it has yet to end."""

    outcome: str
    result: dict[str, Any] = field(default_factory=dict)
    job: CommandJob | None = None


OrderHandler = Callable[..., OrderResult]
"""Is called with an `OrderOrigin` and the order's arguments, which are checked by its types."""


class OrderRunner:
    """Decides on each order, and follows those that it accepts to their outcome."""

    def __init__(
        self,
        station: str,
        ledger: CommandLedger,
        log: CommandRunner,
        clocks_ns: Callable[[int], Sequence[int]],
        problems: Problems,
    ) -> None:
        self.ledger = ledger
        self.operators: Sequence[Operator] = ()
        self.handlers: dict[str, OrderHandler] = {}
        self.on_order: Callable[[OrderOrigin], None] = lambda origin: None
        """Is told of each order just before it is carried out."""
        self._station, self._log, self._clocks_ns, self._problems = (
            station,
            log,
            clocks_ns,
            problems,
        )
        self._accepted: list[tuple[SignedOrder, OrderOrigin]] = []
        self._running: dict[str, OrderResult] = {}
        self._refused_ns: deque[int] = deque(maxlen=_REFUSALS_LOGGED_IN_AN_HOUR)

    def take(self, signed: SignedOrder, destination: str, now_ns: int) -> None:
        """Accept an order for the next `step`, or refuse it."""
        identity, order = signed.id, signed.order
        operator = next((each for each in self.operators if each.has_signed(signed)), None)
        name = operator.certificate.name if operator else "a stranger"
        user = f"{name} via {destination} #{short_id(identity)}"
        if self.ledger.state(identity) != "unseen":
            self.log_refusal(user, order.name, "it has come before", now_ns)
            return
        if cause := self._objection(signed, operator, now_ns):
            if self.log_refusal(user, order.name, cause, now_ns, is_authentic=bool(operator)):
                self.ledger.refuse(identity, cause, order.expires_ns, is_authentic=bool(operator))
            return
        try:
            self.ledger.begin(identity, order.expires_ns)
        except OSError as error:
            if order.name not in _HARMLESS_TWICE:
                cause = f"the station's disk cannot record it: {reason(error)}"
                self.log_refusal(user, order.name, cause, now_ns, is_authentic=True)
                self.ledger.refuse(identity, cause, order.expires_ns, is_authentic=True)
                return
        self._accepted.append((signed, OrderOrigin(order.name, user, destination)))

    def _objection(self, signed: SignedOrder, operator: Operator | None, now_ns: int) -> str | None:
        if not self.operators:
            return "no operator's key is installed at this station"
        if operator is None:
            return "no key that is installed at this station has signed it"
        if cause := operator.objection(signed, self._station, self._clocks_ns(now_ns)):
            return cause
        if signed.order.expires_ns <= self.ledger.floor_ns:
            return "it is older than the station's record of commands, and may be a replay"
        return None

    def log_refusal(
        self, user: str, what: str, cause: str, now_ns: int, is_authentic: bool = False
    ) -> bool:
        """Count a refusal, and return whether it has gone into the maintenance log too."""
        self._problems.report("command", f"{what[:40]!r} from {user} was refused: {cause}")
        if not is_authentic:
            is_full = len(self._refused_ns) == _REFUSALS_LOGGED_IN_AN_HOUR
            if is_full and now_ns - self._refused_ns[0] < HOUR_NS:
                return False
            self._refused_ns.append(now_ns)
        self._log.record(user, "refusal", f"{what[:40]}: {cause}")
        return True

    def step(self) -> None:
        """Carry out the accepted orders, and record the outcome of each that has ended."""
        # Taken all at once, since a reload steps the concentrator, and must end before the next.
        accepted, self._accepted = self._accepted, []
        for signed, origin in accepted:
            self._carry_out(signed, origin)
        for identity, running in list(self._running.items()):
            if (job := running.job) and job.state != "running":
                del self._running[identity]
                result = running.result | {"transcript": job.transcript}
                self.ledger.end(identity, job.state, job.outcome, result)

    def _carry_out(self, signed: SignedOrder, origin: OrderOrigin) -> None:
        identity, name = signed.id, signed.order.name
        # A digitizer's command is logged as it starts.
        if "order" not in signed.order.arguments or signed.order.arguments.get("is_trial"):
            plain = (f"{k}={v}" for k, v in signed.order.arguments.items() if _is_brief(v))
            self._log.record(origin.user, "command", " ".join([name, *plain]))
        try:
            if name not in self.handlers:
                raise InputError(f"this station cannot do {name}")
            self.on_order(origin)
            done = validate_call(self.handlers[name])(origin, **signed.order.arguments)
        except Exception as error:
            cause = self._cause(error, name)
            self._log.record(origin.user, "outcome", f"{name}: failed: {cause}")
            self.ledger.end(identity, "failed", cause, {})
        else:
            if done.job is None:
                self._log.record(origin.user, "outcome", f"{name}: done: {done.outcome}")
                self.ledger.end(identity, "done", done.outcome, done.result)
            else:
                self._running[identity] = done

    def _cause(self, error: Exception, name: str) -> str:
        if isinstance(error, InputError | OSError):
            return describe_error(error)
        if isinstance(error, ValidationError):
            detail = error.errors()[0]
            return f"nothing was done: {'.'.join(map(str, detail['loc']))}: {detail['msg']}"
        return report_failure(self._problems, error, f"the command {name} failed", None)


def _is_brief(argument: object) -> bool:
    return argument not in (None, []) and len(str(argument)) < 200
