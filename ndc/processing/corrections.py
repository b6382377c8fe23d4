"""The stations' corrections that are in force, which follow their file."""

from pathlib import Path

from seismology.corrections import Corrections, read_corrections
from station.errors import InputError
from station.runtime.followed_file import FollowedFile
from station.runtime.problems import Problems


class FollowedCorrections:
    """Keeps the last good corrections. A broken file is reported, and never stops the events."""

    def __init__(self, path: Path | None, model: str | None, problems: Problems) -> None:
        """Without a `model`, the time terms are kept whichever they were fitted against."""
        self._path, self._model, self._problems = path, model, problems
        self._file: FollowedFile[Corrections] | None = None
        self.follow(0)

    @property
    def value(self) -> Corrections | None:
        """The corrections, if there are any."""
        return self._file.value if self._file else None

    def follow(self, now_ns: int) -> None:
        """Take up a changed file, and keep the status's advice about it up to date."""
        if self._path is None:
            return
        try:
            self._file = self._file or FollowedFile(self._path, self._read)
        except InputError as error:
            advice: str | None = f"{error}; events are formed without corrections"
        else:
            self._file.follow(now_ns)
            advice = self._file.fault and f"{self._file.fault}; the earlier corrections are used"
        if advice is None:
            self._problems.withdraw("corrections")
        else:
            self._problems.advise("bad corrections", "corrections", advice)

    def _read(self, path: Path) -> Corrections:
        corrections = read_corrections(path)
        return corrections.for_model(self._model) if self._model else corrections
