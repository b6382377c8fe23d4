"""Opening waveform files with their metadata, for commands that work on stations by name."""

from pathlib import Path

from arraystation.api.arguments import as_inventory, as_renames
from arraystation.api.detection import declared_arrays, open_recording, sensors_of
from arraystation.api.results import Notes
from arraystation.cli.common.detecting import ArraysOption
from arraystation.cli.common.options import Rename
from ndc.review.setup import RecordedFiles
from seismology.arrays.selection import sensors_for
from seismology.responses import Responses
from station.errors import InputError


def recorded_files(
    paths: list[Path], inventory: Path, rename: Rename, arrays: ArraysOption, notes: Notes
) -> RecordedFiles:
    """Index the files and read their sensors. Raises InputError if they share no channel."""
    recording = open_recording(paths, as_renames(rename))
    metadata = as_inventory("inventory", inventory)
    sensors = sensors_of(recording, metadata, notes)
    if not sensors_for(sensors, recording.extents):
        raise InputError(f"{inventory}: lists none of the waveforms' channels at their times")
    declared = declared_arrays(arrays, recording)
    return RecordedFiles(recording, sensors, Responses(metadata), declared)
