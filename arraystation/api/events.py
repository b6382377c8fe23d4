"""`find_events`: the NDC's whole path from samples to events, on recorded waveforms."""

from arraystation.api.arguments import (
    ArraysLike,
    InventoryLike,
    PathLike,
    RenamesLike,
    WaveformsLike,
    as_inventory,
    as_number,
    as_pair,
    as_path,
    as_renames,
)
from arraystation.api.detection import (
    declared_arrays,
    describe_arrays,
    note_blind_spots,
    open_recording,
    sensors_of,
)
from arraystation.api.location import EventResults
from arraystation.api.results import Notes, Progress, taking_notes
from seismology.association.glitches import common_glitches
from seismology.beams.recipe import read_recipe
from seismology.detection.model import INFRASOUND_PHASE, UNKNOWN_PHASE
from seismology.earth.layers import find_model
from seismology.event_search import EventSearch
from seismology.event_search import find_events as search_for_events
from seismology.responses import Responses
from seismology.settings import (
    DEEPEST_KM,
    FARTHEST_WATCHED_KM,
    MOST_EVIDENCE,
    NEAREST_WATCHED_KM,
    EventSettings,
    Region,
)
from station.errors import ArgumentError
from station.runtime.logs import some_names
from station.times import iso

USUAL_REGION = Region()
_STRONG_SNR = 50


def find_events(
    waveforms: WaveformsLike,
    inventory: InventoryLike,
    *,
    model: PathLike = "ak135",
    depth_km: float | None = None,
    recipe: PathLike | None = None,
    least_evidence: float | None = None,
    watch_km: tuple[float, float] = USUAL_REGION.distance_km,
    watch_azimuth: tuple[float, float] = USUAL_REGION.backazimuth_deg,
    arrays: ArraysLike = None,
    corrections: PathLike | None = None,
    rename: RenamesLike = None,
    progress: Progress | None = None,
) -> EventResults:
    """Detect, associate, locate and size events. Other detections are in the list's `unassociated`.

    Less `least_evidence` forms weaker events, and more false ones. A lone three-component station
    watches the distances `watch_km`, in the sector that runs clockwise over `watch_azimuth`.
    `arrays` is as for `detect`, and `corrections` as for `locate`.
    Without `depth_km`, the depth is 0 unless later phases tell it.
    """
    if depth_km is not None:
        depth_km = as_number("depth_km", depth_km, 0, DEEPEST_KM)
    find_model(model := str(as_path("model", model)))
    region = _region(as_pair("watch_km", watch_km), as_pair("watch_azimuth", watch_azimuth))
    if least_evidence is not None:
        least_evidence = as_number("least_evidence", least_evidence, 0, MOST_EVIDENCE)
    settings = EventSettings(
        model=model,
        fixed_depth_km=depth_km,
        least_evidence=least_evidence,
        corrections=None if corrections is None else as_path("corrections", corrections),
    )
    beams = None if recipe is None else read_recipe(as_path("recipe", recipe))
    with taking_notes(progress) as notes:
        recording = open_recording(waveforms, as_renames(rename))
        sensors = sensors_of(recording, stations := as_inventory("inventory", inventory), notes)
        declared = declared_arrays(arrays, recording)
        found = search_for_events(
            recording, sensors, Responses(stations), settings, region, beams, declared
        )
        _describe(found, region, notes)
        note_blind_spots(recording, notes)
    return EventResults(found.events, notes, unassociated=found.unassociated)


def _region(distance_km: tuple[float, float], backazimuth_deg: tuple[float, float]) -> Region:
    if not NEAREST_WATCHED_KM <= distance_km[0] < distance_km[1] <= FARTHEST_WATCHED_KM:
        limits = f"from {NEAREST_WATCHED_KM} to {FARTHEST_WATCHED_KM}"
        raise ArgumentError("watch_km", f"is the nearest and then the farthest, {limits}")
    if not all(abs(each) <= 360 for each in backazimuth_deg):
        raise ArgumentError("watch_azimuth", "is two back-azimuths, from 0 to 360")
    return Region(distance_km=distance_km, backazimuth_deg=backazimuth_deg)


def _describe(found: EventSearch, region: Region, notes: Notes) -> None:
    describe_arrays(found.arrays, notes)
    if found.watching:
        names, (near_km, far_km) = some_names(found.watching), region.distance_km
        notes.add(f"Three components at {names}: watching {near_km:g} to {far_km:g} km")
    notes.leave_out(found.left_out)
    if loose := found.unassociated:
        notes.add(f"Detections in no event: {len(loose)}; --json, or .unassociated, lists them")
    if glitches := common_glitches(found.onsets):
        first = iso(min(time_ns for _, time_ns in glitches))[:19]
        notes.add(
            f"{len(glitches)} onsets, the first at {first}, came to many sites at one instant, "
            "and are taken for glitches"
        )
    for onset in (each for each in loose if each.key not in glitches):
        if (onset.snr or 0) >= _STRONG_SNR and onset.phase != INFRASOUND_PHASE:
            phase = "onset" if onset.phase == UNKNOWN_PHASE else onset.phase
            what = f"{onset.station.name} {phase} at {iso(onset.time_ns)}"
            why = "nothing fits with it, and alone it gives no distance"
            notes.add(f"{what}, SNR {onset.snr:.0f}: not locatable: {why}")
