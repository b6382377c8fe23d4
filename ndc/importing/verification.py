"""Verifying imported frames in other processes, while this one archives those before them."""

import multiprocessing
import os
import signal
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from pathlib import Path

from framestore import StoredFrame
from ndc.receiver.admission import judge
from station.cd11.data import DataBody
from station.cd11.frame import Frame
from station.cd11.trust import Trust
from station.cd11.verdicts import Verdicts
from station.errors import FormatError, InputError

# Verifying this many takes about as long as starting a process.
_FRAMES_WITHOUT_HELP = 150
# More would only wait for the archiver.
_PROCESSES = 2

_Judged = list[tuple[int, int, int, Verdicts | None]]


def load_trust(folder: Path) -> Trust:
    """Read the certificates. An NDC that has only ever imported unsigned data may have none."""
    return Trust.load(folder) if folder.exists() else Trust([])


class Verifier:
    """Takes batches of frames, and gives them back in order with their verdicts."""

    def __init__(self, folder: Path, trust: Trust) -> None:
        self._folder, self._trust = folder, trust
        self._process_count = _PROCESSES if (os.cpu_count() or 1) > 1 else 0
        self._pool: ProcessPoolExecutor | None = None
        self._batches = deque[tuple[str, Sequence[Frame], Future[_Judged]]]()
        self._frame_count = 0

    def add(self, station: str, frames: Sequence[Frame]) -> None:
        """Begin to verify a station's frames."""
        self._frame_count += len(frames)
        if self._frame_count <= _FRAMES_WITHOUT_HELP or not self._process_count:
            future = Future[_Judged]()
            future.set_result(_judge_all(self._trust, station, frames))
        else:
            context = multiprocessing.get_context("spawn")
            self._pool = self._pool or ProcessPoolExecutor(self._process_count, context, _begin)
            future = self._pool.submit(_judge_raw, self._folder, station, [f.raw for f in frames])
        self._batches.append((station, frames, future))

    def take(self, everything: bool = False) -> Iterator[tuple[str, list[StoredFrame]]]:
        """Yield the oldest batches with their stations, leaving enough to keep the others busy."""
        while len(self._batches) > (0 if everything else 2 * self._process_count):
            station, frames, future = self._batches.popleft()
            try:
                judged = zip(frames, future.result(), strict=True)
            except BrokenProcessPool:
                raise InputError("a process was killed, perhaps for lack of memory") from None
            yield station, [StoredFrame(frame, *rest) for frame, rest in judged]

    def close(self) -> None:
        """End the other processes."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _begin() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)


_shared_trust = cache(load_trust)


def _judge_raw(folder: Path, station: str, raws: list[bytes]) -> _Judged:
    return _judge_all(_shared_trust(folder), station, list(map(Frame.parse, raws)))


def _judge_all(trust: Trust, station: str, frames: Sequence[Frame]) -> _Judged:
    judged: _Judged = []
    for frame in frames:
        try:
            body = DataBody.decode(frame.body)
        except FormatError:
            body = None
        stored = judge(station, frame, body, trust, time.time_ns())
        judged.append((stored.start_ns, stored.end_ns, stored.stored_ns, stored.verdicts))
    return judged
