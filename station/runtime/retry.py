"""Running a step of work again after it fails, so that one part's trouble stops no other."""

from collections.abc import Callable

from station.errors import InputError, describe_error
from station.runtime.conversation import Backoff
from station.runtime.logs import logger
from station.runtime.problems import Problems
from station.times import MINUTE_NS, SECOND_NS


class Retrier:
    """Catches whatever a step raises, reports it, and pauses before the next attempt."""

    def __init__(
        self,
        problems: Problems,
        remedy: str = "trying again",
        kind: str | None = None,
        longest_pause_ns: int = MINUTE_NS,
    ) -> None:
        """Report each failure to `problems`, followed by the `remedy`.

        Without a `kind`, failures that are not our bugs count as `disk` or `input`.
        """
        self.backoff = Backoff(SECOND_NS, longest_pause_ns)
        self._problems, self._remedy, self._kind = problems, remedy, kind

    def attempt(self, step: Callable[[], bool], now_ns: int, at_once: bool = False) -> bool | None:
        """Run `step` and return whether it has more to do; None if it failed or has to wait."""
        if not (at_once or self.backoff.is_due(now_ns)):
            return None
        try:
            # Only an idle step proves recovery: a busy one may be on its way to the same failure.
            if not (is_busy := step()):
                self.backoff.succeeded()
            return is_busy
        except Exception as error:
            report_failure(self._problems, error, self._remedy, self._kind)
        self.backoff.failed(now_ns)
        return None


def report_failure(problems: Problems, error: Exception, remedy: str, kind: str | None) -> str:
    """Count and log a failure, with a traceback if it is our bug. Returns its cause in words."""
    if isinstance(error, OSError | InputError):
        kind = kind or ("disk" if isinstance(error, OSError) else "input")
        cause = describe_error(error)
    else:
        logger.error("internal error", exc_info=error)
        kind, cause = "internal", "internal error"
    problems.report(kind, f"{cause}; {remedy}")
    return cause
