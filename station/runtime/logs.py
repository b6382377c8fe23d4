"""The one form of every process's log."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("arraystation")

input_warnings: ContextVar[Callable[[str], None]] = ContextVar("warn", default=logger.warning)
"""Takes what `warn` is told. A Python function sets it, so that no log level can hide a note."""


def warn(text: str) -> None:
    """Tell the user of input that is left out or in doubt."""
    input_warnings.get()(text)


@contextmanager
def unheard() -> Iterator[None]:
    """Drop what `warn` is told meanwhile, for a caller that tells of it in another way."""
    token = input_warnings.set(lambda _: None)
    try:
        yield
    finally:
        input_warnings.reset(token)


def some_names(names: Sequence[str], most: int = 6) -> str:
    """List the first few names for a message, and count the rest."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def log_to_stderr() -> None:
    """Send log messages from INFO up to standard error, stamped in UTC."""
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(
        level=logging.INFO,
        format="%(asctime)s %(levelname)s %(message)s",
        datefmt="%Y-%m-%dT%H:%M:%SZ",
    )
