"""What the concentrator asks of every make of digitizer."""

from abc import ABC, abstractmethod
from typing import Any

from station.conversation import FINISHED, Backoff, Caller, Endpoint
from station.problems import Problems
from station.samples import SampleBlock


class Driver(ABC):
    """Turns the bytes on one digitizer's lines into blocks of samples.

    Blocks may come late, out of order or twice. Sorting that out is the concentrator's job.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.problems = Problems(name)
        self.lines: list[DigitizerLine] = []
        self.blocks: list[SampleBlock] = []

    def take_blocks(self) -> list[SampleBlock]:
        blocks, self.blocks = self.blocks, []
        return blocks

    @abstractmethod
    def resume_point(self) -> dict[str, Any]:
        """JSON from which `resume` asks for everything after the blocks taken so far."""

    @abstractmethod
    def resume(self, point: dict[str, Any]) -> None: ...


class DigitizerLine(Caller):
    """A line that is reopened whenever it fails or falls silent."""

    def __init__(self, endpoint: Endpoint, problems: Problems, silence_ns: int) -> None:
        super().__init__()
        self.endpoint = endpoint
        self.problems = problems
        self.is_open = False
        self._silence_ns = silence_ns
        self._heard_ns = 0
        self._backoff = Backoff()

    def dial(self, now_ns: int) -> Endpoint | None:
        return self.endpoint if self._backoff.is_due(now_ns) else None

    def opened(self, now_ns: int) -> None:
        self.is_open = True
        self._heard_ns = now_ns

    def heard(self, now_ns: int) -> None:
        """Something made sense, so the line works."""
        self._heard_ns = now_ns
        self._backoff.succeeded()

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        if now_ns - self._heard_ns > self._silence_ns:
            self.hang_up(f"nothing readable for {self._silence_ns // 10**9} s")

    def closed(self, reason: str, now_ns: int) -> None:
        self.is_open = False
        self._backoff.failed(now_ns)
        if reason != FINISHED:
            self.problems.report("line", f"{self.endpoint}: {reason}; trying again")
