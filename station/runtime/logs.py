"""The one form of every process's log."""

import logging
import time

logger = logging.getLogger("arraystation")


def log_to_stderr() -> None:
    """Send log messages from INFO up to standard error, stamped in UTC."""
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(
        level=logging.INFO,
        format="%(asctime)s %(levelname)s %(message)s",
        datefmt="%Y-%m-%dT%H:%M:%SZ",
    )
