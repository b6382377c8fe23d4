"""A detector run over an archive in pieces, each of which is saved as soon as it is done."""

import hashlib
import json
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from seismology.correlation.search import Search
from seismology.detection.plan import SETTLING_NS, WARM_UP_NS, DetectionPlan
from seismology.waveforms.recording import Recording
from station.errors import InputError
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.logs import log_to_stderr
from station.times import iso

FORMAT = 1

Row = dict[str, object]
Runner = Callable[[Sequence["Piece"]], Iterator[tuple["Piece", list[Row]]]]

_FINGERPRINT_HZ = np.geomspace(0.1, 50, 30)
_CONNECT_S = 10
_WAIT_FOR_WORKERS_S = 120


@dataclass(frozen=True, eq=False)
class Piece:
    """One span of a recording and the detector to run on it, as a task for a worker."""

    detector: DetectionPlan | Search
    recording: Recording
    start_ns: int
    end_ns: int

    @property
    def name(self) -> str:
        """The piece's start time, in a form that can name a file."""
        return iso(self.start_ns)[:19].replace(":", "")

    def inputs(self) -> dict[str, object]:
        """Describe all that the piece's result rests on, so that any change has it run again."""
        if isinstance(self.detector, Search):
            windows = [(t.rate_hz, w) for t in self.detector.templates for w in t.windows]
            contents: list[object] = [(rate, w.scale, w.samples.tobytes()) for rate, w in windows]
        else:
            shapes = [s for array in self.detector.arrays for s in array.shapes.values()]
            contents = [each and each.at(_FINGERPRINT_HZ).round(9).tobytes() for each in shapes]
        scales = sorted(self.recording.scales.items())
        return {
            "contents": fingerprint([contents, scales, self.recording.modified_ns()]),
            "format": FORMAT,
            "span_ns": [self.start_ns, self.end_ns],
            "files": self.recording.file_sizes(),
        }

    def run(self) -> list[Row]:
        """Run the detector over the span, and return its detections as JSON objects."""
        span_ns = self.start_ns, self.end_ns
        self.recording.file_sizes()  # A worker that cannot see the archive must not find it empty.
        if isinstance(self.detector, Search):
            repeats = self.detector.repeats(self.recording.between, *span_ns)
            return [each.as_json() for each in repeats]
        found = self.detector.detect(self.recording, *span_ns)
        return [{**detection.as_json(), "array": array.name} for array, detection in found]


def cut_into_pieces(
    detector: DetectionPlan | Search,
    recording: Recording,
    wanted_ns: tuple[int, int],
    piece_ns: int,
) -> list[Piece]:
    """Cut the wanted span into pieces, leaving out those without data.

    Pieces start on multiples of their length, so that a later, longer run can reuse them.
    """
    before_ns, after_ns = (
        detector.margins_ns if isinstance(detector, Search) else (WARM_UP_NS, SETTLING_NS)
    )
    covered = RangeSet((e.start_ns, e.end_ns) for e in recording.extents) & RangeSet([wanted_ns])
    numbers = {
        n for first, stop in covered for n in range(first // piece_ns, (stop - 1) // piece_ns + 1)
    }
    pieces = []
    for number in sorted(numbers):
        start_ns = max(number * piece_ns, wanted_ns[0])
        end_ns = min((number + 1) * piece_ns, wanted_ns[1])
        needed_ns = start_ns - before_ns, end_ns + after_ns
        own = detector
        if isinstance(detector, DetectionPlan):
            stages = [stage for stage in detector.stages if stage.times_ns.overlaps(*needed_ns)]
            own = replace(detector, stages=stages)
        pieces.append(Piece(own, recording.around(*needed_ns), start_ns, end_ns))
    return pieces


class ReprocessingJob:
    """A folder with `job.json`, which names the settings, and a file for each finished piece."""

    def __init__(self, folder: Path, settings: dict[str, object]) -> None:
        self._disk, self._folder = Disk(), folder
        path = folder / "job.json"
        saved = self._load(path)
        if saved is None and any(name[0] != "." for name in self._disk.names(folder)):
            raise InputError(f"{folder}: holds other files; name a new or empty folder")
        if saved is None:
            self._disk.replace(path, json.dumps({"format": FORMAT, **settings}).encode())
        elif saved["format"] > FORMAT:
            raise InputError(f"{path}: has format {saved['format']}; upgrade arraystation")
        elif changed := [key for key, value in settings.items() if saved.get(key) != value]:
            raise InputError(f"{folder}: was begun with another {changed[0]}; name a new folder")

    def rows(self, piece: Piece) -> list[Row] | None:
        """Return a piece's saved detections, or None if it is not done or its inputs changed."""
        saved = self._load(self._path(piece))
        if saved is None:
            return None
        inputs = piece.inputs()
        if isinstance(piece.detector, DetectionPlan):
            # Release 0.1.0 did not note the contents. Only a template is likely to have changed.
            saved.setdefault("contents", inputs["contents"])
        return saved["detections"] if all(saved.get(k) == v for k, v in inputs.items()) else None

    def run(self, pieces: Sequence[Piece], runner: Runner) -> Iterator[Piece]:
        """Run pieces with a runner, and save and yield each as it finishes."""
        inputs = {piece: piece.inputs() for piece in pieces}
        for piece, rows in runner(pieces):
            saved = inputs[piece] | {"detections": rows}
            self._disk.replace(self._path(piece), json.dumps(saved).encode())
            yield piece

    def results(self, pieces: Sequence[Piece]) -> Iterator[Row]:
        """Yield the saved detections of finished pieces, each piece's in time order."""
        for piece in pieces:
            saved = self._load(self._path(piece))
            assert saved is not None
            yield from sorted(saved["detections"], key=lambda row: row["time"])

    def _path(self, piece: Piece) -> Path:
        return self._folder / "pieces" / f"{piece.name}.json"

    def _load(self, path: Path) -> dict[str, Any] | None:
        try:
            saved = json.loads(self._disk.read(path))
        except ValueError:
            return None
        return saved if isinstance(saved, dict) and isinstance(saved.get("format"), int) else None


def fingerprint(value: object) -> str:
    """Return a short hash of a value's repr."""
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def on_local_cores(count: int) -> Runner:
    """Return a runner that uses up to `count` processes on this machine."""

    def run(pieces: Sequence[Piece]) -> Iterator[tuple[Piece, list[Row]]]:
        if (workers := min(count, len(pieces))) <= 1:
            yield from ((piece, piece.run()) for piece in pieces)
            return
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
        try:
            futures = {pool.submit(Piece.run, piece): piece for piece in pieces}
            yield from ((futures.pop(done), done.result()) for done in as_completed(list(futures)))
        except BrokenProcessPool:
            raise InputError(
                "a worker was killed, perhaps for lack of memory; run it again with fewer --jobs"
            ) from None
        finally:
            pool.shutdown(cancel_futures=True)

    return run


def _start_worker() -> None:
    log_to_stderr()
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def on_cluster(address: str) -> Runner:
    """Return a runner that uses the Dask scheduler at `address`.

    Its workers need arraystation, and the archive under the same path.
    """

    def run(pieces: Sequence[Piece]) -> Iterator[tuple[Piece, list[Row]]]:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install '.[cluster]'") from None
        try:
            client = distributed.Client(address, timeout=_CONNECT_S)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        failures = OSError, ImportError, RuntimeError, distributed.KilledWorker, CancelledError
        with client:
            try:
                client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_S)
                futures = {client.submit(Piece.run, piece, pure=False): piece for piece in pieces}
                for done in distributed.as_completed(list(futures)):
                    yield futures.pop(done), done.result()
            except failures as error:
                raise InputError(
                    f"the cluster at {address} failed: {error}. Its workers need arraystation, and "
                    "the archive under the same path. Finished pieces are kept"
                ) from None

    return run
