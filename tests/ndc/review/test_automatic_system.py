"""What the event builder and the alerts do about reviews."""

import shutil
from dataclasses import replace

import pytest

from ndc.catalogue.detections import CatalogueEntry, Reprocessed
from ndc.catalogue.reviews import ReviewStore
from ndc.errors import Refusal
from ndc.sources import Sources
from seismology.detection.model import Detection
from station import InputError
from station.ranges import RangeSet
from station.times import HOUR_NS, SECOND_NS
from tests.support.analysts import Analyst, review_service
from tests.support.carried import bulletin_of
from tests.support.detection_centre import ARRAYS, QUAKE, DetectionCentre, detection

HOUR = QUAKE.time_ns, QUAKE.time_ns + HOUR_NS


def flagged(centre):
    with Sources(centre.settings).bulletin() as bulletin:
        return {event.id: what for event, what in bulletin.flagged()}


def lose(centre, *paths):
    for each in (centre.task, centre.catalogue, centre.store, centre.service.store):
        each.close()
    for path in paths:
        path.write_bytes(b"rubbish" * 1000)
    centre.restart()


def reprocess(centre, late_s):
    for name in ARRAYS:
        own = [each.detection for each in centre.catalogue.detections(name)]
        moved = (replace(each, time_ns=each.time_ns + int(late_s * SECOND_NS)) for each in own)
        found = Reprocessed(RangeSet([HOUR]), [CatalogueEntry(name, False, each) for each in moved])
        centre.catalogue.replace(name, HOUR, found, RangeSet())
    centre.settle()


@pytest.mark.parametrize(("decision", "kind"), [("accept", "reviewed"), ("reject", "rejected")])
def test_a_decision_outlasts_reprocessing_and_the_loss_of_all_other_files(
    centre, anna, decision, kind
):
    event = anna.move("HFS", 1).do("locate").do(decision).state.latest.event

    def check():
        assert bulletin_of(centre.settings, kind) == [event]
        assert bulletin_of(centre.settings, "unreviewed") == []
        assert bulletin_of(centre.settings, "automatic") == [centre.automatic]
        assert not flagged(centre)

    centre.settle()
    check()
    reprocess(centre, 0.7)
    check()
    lose(centre, centre.settings.events.file, centre.settings.catalogue)
    for array in ("ARCES", "FINES", "HFS"):
        centre.detect(array, "Pn", 90)
    check()


@pytest.mark.parametrize("decision", ["accept", "reject"])
def test_late_detections_flag_the_event_and_make_no_second_one(centre, anna, decision):
    event = anna.do(decision).state.latest.event
    for array, phase in [("SPITS", "Pn"), ("SPITS", "Sn"), ("FINES", "Sn"), ("HFS", "Sn")]:
        centre.detect(array, phase, 25)
    assert anna.state.latest.event == event and bulletin_of(centre.settings, "unreviewed") == []
    assert flagged(centre) == {anna.id: "detections at FINES, HFS, SPITS"}
    anna.do(decision)
    reprocess(centre, 0)
    assert not flagged(centre) and bulletin_of(centre.settings, "unreviewed") == []


def test_the_onsets_that_an_analyst_dropped_make_no_event_of_their_own(centre, anna):
    anna.do("delete", picks=[anna.pick("ARCES").id, anna.pick("ARCES", "S").id])
    anna.do("locate").do("accept")
    reprocess(centre, 0.3)
    assert [each.status for each in bulletin_of(centre.settings)] == ["reviewed"]


@pytest.mark.parametrize("decision", ["accept", "reject"])
@pytest.mark.parametrize(("later_s", "latitude_deg"), [(30, 66), (20, 62), (300, 66)])
def test_another_event_close_by_is_still_formed(centre, anna, decision, later_s, latitude_deg):
    anna.do(decision)
    other = replace(QUAKE, time_ns=QUAKE.time_ns + later_s * SECOND_NS, latitude_deg=latitude_deg)
    for array in ARRAYS:
        centre.detect(array, "Pn", 900, source=other)
    (event,) = bulletin_of(centre.settings, "unreviewed")
    assert event.origin.latitude_deg == pytest.approx(latitude_deg, abs=0.3)


def test_a_rejected_event_does_not_hide_a_real_one_that_it_took_an_onset_from(tmp_path):
    centre = DetectionCentre(tmp_path)
    real = detection("ARCES", "Pn", 40)
    noise = Detection(real.time_ns + 18 * SECOND_NS, 12, "", real.backazimuth_deg, 0.22, 0.8, "S")
    centre.catalogue.add(
        "ARCES",
        [real, noise, replace(noise, time_ns=noise.time_ns + 3 * SECOND_NS, slowness_s_km=0.28)],
    )
    centre.settle()
    (false,) = centre.store.events()
    Analyst(review_service(centre.settings), false.id).do("reject")
    for array in ("FINES", "HFS", "SPITS"):
        centre.detect(array, "Pn", 40)
    (event,) = bulletin_of(centre.settings)
    assert event.stations == ["FINES", "HFS", "SPITS"] and event.id != false.id


def test_whoever_was_alerted_hears_of_each_correction_once(centre, anna):
    count = len(told := centre.settle())

    def news():
        nonlocal count
        centre.restart()
        new = centre.settle()[count:]
        count += len(new)
        assert {each.id for each in new} <= {told[0].id}
        return [(each.body["state"], each.subject.partition(" at ")[0]) for each in new]

    anna.move("FINES", 1.9).do("locate").do("accept")
    assert news() == [("located", "Correction, reviewed: Event")]
    assert centre.outbox.messages()[-1].body["event"]["review"]["author"] == "anna"
    anna.do("comment", text="no move\nSTOP").do("accept")
    assert news() == []
    anna.do("reject")
    assert news() == [("rejected", "Correction, rejected by an analyst: Event")]
    assert centre.outbox.messages()[-1].text.splitlines().count("STOP") == 1
    centre.detect("SPITS", "Pn", 20)
    assert news() == []
    anna.do("undo")
    assert news() == [("located", "Correction, reviewed: Event")]


def test_an_undone_rejection_gives_the_event_and_its_alert_back(centre, anna):
    anna.do("reject")
    centre.settle()
    anna.do("undo")
    last = centre.settle()[-1]
    assert last.body["state"] == "located"
    assert last.subject.startswith("Correction, review taken back: Event at")
    centre.detect("SPITS", "Pn", 40)
    assert [(each.id, len(each.stations)) for each in bulletin_of(centre.settings)] == [
        (anna.id, 4)
    ]


def test_damaged_reviews_stay_where_they_are_and_stop_the_bulletin_but_no_alert(
    centre, anna, tmp_path
):
    anna.do("reject")
    centre.settle()
    lose(centre)
    copy = shutil.copy(path := centre.settings.review.file, tmp_path / "copy")
    lose(centre, path)
    centre.catalogue.add("SPITS", [detection("SPITS", "Pn", 400, late_s=250)])
    while centre.task.step(0):
        pass
    assert centre.outbox.messages()[-1].subject.startswith("Strong P at SPITS")
    assert "restore it from a backup" in centre.task.problems.advice["reviews"]
    for use in (lambda: ReviewStore(path), lambda: bulletin_of(centre.settings)):
        with pytest.raises(InputError, match="restore it from a backup"):
            use()
    assert path.read_bytes() == b"rubbish" * 1000
    shutil.move(copy, path)
    while centre.task.step(0):
        pass
    assert not centre.task.problems.advice and bulletin_of(centre.settings) == []
    assert centre.store.event(anna.id) == centre.automatic


def test_a_file_of_reviews_that_has_gone_is_missed(centre, anna):
    anna.do("reject")
    centre.settle()
    lose(centre)
    centre.settings.review.file.unlink()
    centre.catalogue.add("SPITS", [detection("SPITS", "Pn", 40)])
    while centre.task.step(0):
        pass
    assert "lacks the reviews" in centre.task.problems.advice["reviews"]
    assert centre.outbox.messages()[-1].body["state"] == "rejected"
    with pytest.raises(InputError, match="lacks the reviews"):
        bulletin_of(centre.settings)
    with pytest.raises(Refusal, match="lacks the reviews"):
        anna.do("accept")
    lose(centre)
    centre.settings.events.file.unlink()  # The way on without a backup.
    centre.settle()
    assert [len(each.stations) for each in bulletin_of(centre.settings)] == [4]


@pytest.mark.parametrize("decision", ["accept", "reject"])
@pytest.mark.parametrize("late_s", [2.1, 3, -12])
def test_onsets_that_reprocessing_moves_flag_their_event_and_make_no_other(
    centre, anna, decision, late_s
):
    anna.do(decision)
    told = centre.settle()
    reprocess(centre, late_s)
    assert flagged(centre) == {anna.id: "detections at ARCES, FINES, HFS"}
    anna.do(decision)
    reprocess(centre, 0)
    assert not flagged(centre)
    reprocess(centre, late_s)
    centre.detect("SPITS", "Pn", 20, 2 * late_s)
    assert bulletin_of(centre.settings, "unreviewed") == [] and centre.settle() == told


def test_a_flag_goes_when_its_detection_finds_an_event_of_its_own(tmp_path):
    centre = DetectionCentre(tmp_path)
    for phase in ("Pn", "Sn"):
        centre.detect("ARCES", phase, 30)
    Analyst(review_service(centre.settings), centre.store.events()[0].id).do("accept")
    other = replace(QUAKE, latitude_deg=67, longitude_deg=23)
    centre.detect("SPITS", "Pn", 40, source=other)
    assert list(flagged(centre).values()) == ["detections at SPITS"]
    for array in ("HFS", "FINES", "ARCES"):
        centre.detect(array, "Pn", 40, source=other)
    assert len(bulletin_of(centre.settings, "unreviewed")) == 1 and not flagged(centre)


@pytest.mark.parametrize("count", [2, 4])
def test_an_event_that_is_made_of_an_automatic_ones_onsets_leaves_that_counted(centre, count):
    own = Analyst(centre.service, centre.service.begin(QUAKE.time_ns, "anna"))
    for onset in (each.onset for each in centre.automatic.arrivals[:count]):
        own.do("attach", station=onset.station.name, time=onset.time_ns / 1e9)
    assert centre.automatic.id in own.do("locate").do("accept").said
    reprocess(centre, 0)
    assert [each.id for each in bulletin_of(centre.settings)] == [own.id]
    assert bulletin_of(centre.settings, "automatic") == [centre.automatic]


@pytest.fixture
def second(centre):
    later = replace(QUAKE, time_ns=QUAKE.time_ns + 30 * SECOND_NS)
    for array in ARRAYS:
        centre.detect(array, "Pn", 900, source=later)
    return centre.store.events()[1]


def test_going_back_to_before_a_merge_frees_the_other_event(centre, anna, second):
    def ids():
        reprocess(centre, 0)
        return [each.id for each in bulletin_of(centre.settings)]

    anna.do("merge", other=second.id).do("locate").do("accept")
    assert ids() == [anna.id]
    anna.do("restore", number=0).do("accept")
    assert ids() == [anna.id, second.id]
    anna.do("undo")
    assert ids() == [anna.id]
    anna.do("accept")
    assert ids() == [anna.id, second.id]


def test_a_rejection_takes_no_accepted_event_with_it_and_reaches_every_alert(centre, anna, second):
    bo = Analyst(centre.service, second.id, "bo").do("accept")
    with pytest.raises(Refusal, match="which bo has accepted"):
        anna.do("merge", other=second.id).do("reject")
    bo.do("undo")
    anna.do("discard").do("merge", other=second.id).do("reject")
    states = {each.id: each.body["state"] for each in centre.settle()}
    assert len(states) > 1 and set(states.values()) == {"rejected"}


@pytest.mark.parametrize("late_s", [-20, -14, 3])
def test_an_event_close_by_is_not_taken_for_a_decided_one_that_moved(centre, anna, second, late_s):
    anna.do("reject")
    reprocess(centre, late_s)
    (event,) = bulletin_of(centre.settings)
    assert (event.origin.time_ns - second.origin.time_ns) / 1e9 == pytest.approx(late_s, abs=1)


def test_another_source_that_reprocessing_finds_in_a_rejected_events_place_is_formed(centre, anna):
    anna.do("reject")
    other = replace(QUAKE, latitude_deg=67.5, longitude_deg=24)
    for name in ("ARCES", "FINES", "HFS"):
        found = [CatalogueEntry(name, False, detection(name, "Pn", 300, source=other))]
        centre.catalogue.replace(name, HOUR, Reprocessed(RangeSet([HOUR]), found), RangeSet())
    centre.settle()
    (event,) = bulletin_of(centre.settings)
    assert event.origin.latitude_deg == pytest.approx(67.5, abs=0.3)


def test_a_merge_loses_no_unsaved_work_on_the_other_event(centre, anna, second):
    other = Analyst(centre.service, second.id).do("comment", text="mine")
    with pytest.raises(Refusal, match="first accept or discard your changes"):
        anna.do("merge", other=second.id)
    other.do("discard")
    anna.do("merge", other=second.id).do("locate")
    other.do("redo")
    anna.do("accept")
    assert [each.text for each in other.draft.comments] == ["mine"]


def test_undo_goes_back_through_decisions_that_touched_the_same_event(centre, anna, second):
    other = Analyst(centre.service, second.id).do("accept")
    anna.do("accept").do("merge", other=second.id).do("locate").do("accept")
    anna.do("undo").do("discard").do("undo")
    assert [each.id for each in bulletin_of(centre.settings, "reviewed")] == [second.id]
    other.do("undo")
    assert bulletin_of(centre.settings, "reviewed") == []


def test_going_back_to_before_a_split_tells_of_the_part(centre, anna):
    anna.do("split", picks=[anna.pick("ARCES").id, anna.pick("ARCES", "S").id])
    part = anna.do("locate").do("accept").said.split()[-1].rstrip(".")
    assert f"merge or reject {part}" in anna.do("restore", number=0).said
