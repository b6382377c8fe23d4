"""The error for a client's request."""


class Refusal(Exception):  # noqa: N818
    """A request that is not served. Each protocol words it in its own way."""

    def __init__(self, cause: str, status: int = 400) -> None:
        super().__init__(cause)
        self.status = status
