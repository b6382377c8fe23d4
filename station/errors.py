"""The two ways in which the outside world can be wrong. Any other exception is our bug."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(Exception):
    """A file, setting or argument is unusable. The message names it and the remedy."""


class ArgumentError(InputError):
    """An argument of a Python function is unusable. The command line names its flag instead."""

    def __str__(self) -> str:
        return " ".join(self.args)


class FormatError(Exception):
    """Bytes from an instrument, a peer or a disk break their format."""


def reason(error: OSError) -> str:
    """Return the cause of an operating-system error, without its number."""
    return error.strerror or str(error) or type(error).__name__


def describe_error(error: OSError | InputError) -> str:
    """Put an error in words, with the file that it is about."""
    if isinstance(error, InputError):
        return str(error)
    return f"{error.filename}: {reason(error)}" if error.filename else reason(error)


@contextmanager
def file_errors(path: Path, verb: str) -> Iterator[None]:
    """Turn an OSError into an InputError which says that a file cannot be "read" or "written"."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be {verb}: {reason(error)}") from None
