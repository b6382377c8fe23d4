"""What all results share: their times, their notes, and their form as JSON."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Annotated, Any, Generic, TypeVar

from pydantic import AfterValidator, TypeAdapter

from station.channels import ChannelId
from station.errors import ArgumentError
from station.runtime.logs import input_warnings, some_names

_Result = TypeVar("_Result")

Progress = Callable[[str], None]


def as_time(text: str) -> Any:
    """Make ObsPy's UTCDateTime. A station's light install has no ObsPy, and keeps the text."""
    try:
        from obspy import UTCDateTime
    except ImportError:
        return text
    return UTCDateTime(text)


Time = Annotated[Any, AfterValidator(as_time)]
_adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


def from_json(kind: type[_Result], row: Mapping[str, object]) -> _Result:
    """Make a result, and those nested in it, from the JSON of the methods' own types."""
    result: _Result = _adapter(kind).validate_python(row)
    return result


def plain_data(value: Any) -> Any:
    """Turn a result into plain data, without the fields that its repr leaves out."""
    if is_dataclass(value):
        return {f.name: plain_data(getattr(value, f.name)) for f in fields(value) if f.repr}
    if isinstance(value, list | tuple):
        return list(map(plain_data, value))
    return value if isinstance(value, str | int | float | dict | None) else str(value)


class Results(list[_Result], Generic[_Result]):
    """A list of results that also says what could not be used."""

    def __init__(self, results: Iterable[_Result], notes: "Notes", details: Any = None) -> None:
        super().__init__(results)
        self.notes = notes.texts
        """What the command writes to standard error, such as each channel that was left out."""
        self.left_out = notes.left_out
        """Why each channel was not used, by its id."""
        self._details = details

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_details": None}  # Only the commands use them, and they are large.

    def __repr__(self) -> str:
        # An empty list must not pass for "nothing happened" when half of the data was unusable.
        return "\n# ".join([super().__repr__(), *self.notes])


class Notes:
    """Gathers what one call has to say."""

    def __init__(self, progress: Progress | None) -> None:
        if not (progress is None or callable(progress)):
            raise ArgumentError("progress", "must be a function that takes a line, such as print")
        self.texts: list[str] = []
        self.left_out: dict[str, str] = {}
        self.progress: Progress = progress or (lambda text: None)

    def add(self, text: str) -> None:
        """Keep a note, and pass it on at once to whoever follows the progress."""
        if text not in self.texts:
            self.texts.append(text)
            self.progress(text)

    def leave_out(self, causes: Mapping[ChannelId, str]) -> None:
        """Note the channels that are not used, grouped by their cause."""
        self.left_out |= {str(channel): cause for channel, cause in causes.items()}
        for cause in dict.fromkeys(causes.values()):
            names = sorted(str(channel) for channel, why in causes.items() if why == cause)
            self.add(f"Left out {some_names(names)}: {cause}")


@contextmanager
def taking_notes(progress: Progress | None = None) -> Iterator[Notes]:
    """Gather notes, with the warnings about input that would otherwise be logged."""
    notes = Notes(progress)
    before = input_warnings.set(notes.add)
    try:
        yield notes
    finally:
        input_warnings.reset(before)
