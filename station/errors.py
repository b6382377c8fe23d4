"""The two ways in which the outside world can be wrong. Any other exception is our bug."""


class InputError(Exception):
    """A file, setting or argument is unusable. The message names it and the remedy."""


class FormatError(Exception):
    """Bytes from an instrument, a peer or a disk break their format."""


def reason(error: OSError) -> str:
    """The cause of an operating-system error, without its number."""
    return error.strerror or str(error) or type(error).__name__
