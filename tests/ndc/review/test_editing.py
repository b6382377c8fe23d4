"""An analyst's steps and decisions, alone and beside a colleague."""

from dataclasses import replace

import pytest
from pydantic import ValidationError

from ndc.errors import Refusal
from ndc.review.requests import EventRequest
from ndc.review.service import NoSuchEventError
from seismology.review.solving import predicted
from station.times import SECOND_NS
from tests.support.analysts import Analyst, review_service
from tests.support.carried import bulletin_of
from tests.support.detection_centre import QUAKE, detection

LATER = replace(QUAKE, time_ns=QUAKE.time_ns + 400 * SECOND_NS, latitude_deg=63)


def place(event):
    return event.origin.latitude_deg, event.origin.longitude_deg


def test_changed_picks_must_be_located_before_they_are_accepted(centre, anna):
    anna.move("FINES", 1.5).do("change", pick=anna.pick("HFS").id, first_motion="down")
    with pytest.raises(Refusal, match="locate the event first"):
        anna.do("accept")
    assert bulletin_of(centre.settings) == [centre.automatic]
    anna.do("locate").do("type", event_type="earthquake").do("comment", text=" felt\x1b ")
    anna.do("accept")
    (event,) = bulletin_of(centre.settings)
    assert (event.status, event.review.author, event.review.event_type) == (
        "reviewed",
        "anna",
        "earthquake",
    )
    assert [each.text for each in event.review.comments] == ["felt"]
    assert event.review.automatic == centre.automatic.origin != event.origin
    assert event.revision > centre.automatic.revision
    marks = {
        a.onset.station.name: (a.onset.is_manual, a.onset.first_motion) for a in event.arrivals
    }
    assert marks == {"ARCES": (False, ""), "FINES": (True, ""), "HFS": (False, "down")}
    assert bulletin_of(centre.settings, "automatic") == [centre.automatic]
    assert bulletin_of(centre.settings, "unreviewed") == []


def test_a_first_motion_alone_leaves_the_origin_as_it_is(centre, anna):
    anna.do("change", pick=anna.pick("HFS").id, first_motion="up").do("accept")
    assert bulletin_of(centre.settings, "reviewed")[0].origin == centre.automatic.origin


def test_only_what_the_analyst_lets_count_is_defining(anna):
    anna.do("change", pick=anna.pick("HFS").id, counts="A")
    anna.do("change", pick=anna.pick("ARCES", "S").id, phase="PKKP").do("locate", model="barents")
    found = {(a.onset.station.name, a.phase): a.defining for a in anna.draft.event.arrivals}
    assert (found["HFS", "Pn"], found["ARCES", "PKKP"], found["FINES", "Pn"]) == ("A", "", "TAS")
    assert anna.draft.event.origin.model == "barents"
    assert place(anna.draft.event) == pytest.approx((66, 21), abs=0.2)


def test_a_phase_that_the_analyst_names_is_never_renamed_and_the_renaming_of_others_is_told(anna):
    anna.do("change", pick=anna.pick("ARCES", "S").id, phase="lg").do("locate")
    assert "Lg" in [each.phase for each in anna.draft.event.arrivals]
    assert anna.said == "Taken otherwise, to fit: Pn at ARCES as Pg."


def test_a_pick_that_moves_to_another_wave_loses_its_direction(anna):
    assert anna.move("HFS", 0.5).pick("HFS").onset.backazimuth_deg is not None
    assert anna.move("HFS", 6).pick("HFS").onset.backazimuth_deg is None


def test_a_depth_is_fixed_as_asked_and_refused_where_the_picks_do_not_tell_it(anna):
    origin = anna.do("locate", depth_km=22).draft.event.origin
    assert (origin.depth_km, origin.depth_error_km) == (22, None)
    anna.do("delete", picks=[anna.pick("ARCES", "S").id])
    for pick in anna.draft.picks:
        anna.do("change", pick=pick.id, counts="T")
    with pytest.raises(Refusal, match="not located"):
        anna.do("locate", depth_km="free")
    assert anna.draft.fixed_depth_km == 22


def test_every_step_outlasts_a_restart_and_can_be_undone_and_redone(centre, anna):
    drafts = [anna.draft, anna.move("HFS", 1).draft, anna.do("locate").draft]
    anna.service = review_service(centre.settings)
    assert [anna.draft, anna.do("undo").draft, anna.do("undo").draft] == drafts[::-1]
    assert not anna.state.can_undo
    assert [anna.do("redo").draft, anna.do("redo").draft] == drafts[1:]
    assert anna.do("discard").draft == drafts[0] and anna.do("redo").draft == drafts[1]
    assert not anna.do("type", event_type="landslide").state.can_redo


def test_an_action_on_a_state_that_has_changed_is_refused(centre, anna):
    stale = EventRequest.model_validate({"version": anna.state.version, "action": {"do": "accept"}})
    centre.detect("SPITS", "Pn", 20)
    with pytest.raises(Refusal, match="had changed"):
        centre.service.act(anna.id, "anna", stale)
    assert bulletin_of(centre.settings, "reviewed") == []


def test_two_analysts_hear_of_each_other_and_neither_loses_work(centre, anna, bo):
    anna.move("HFS", 1).do("locate").do("comment", text="hers")
    assert "unsaved" in centre.service.colleagues("bo")[anna.id]["anna"]
    own = bo.move("FINES", -1).do("locate").do("comment", text="his").draft
    centre.service.note_looking(bo.id, "bo")
    assert centre.service.colleagues("anna")[anna.id] == {
        "bo": "has it open now, with unsaved changes"
    }
    hers = anna.do("accept").state.latest
    with pytest.raises(Refusal, match="anna has saved this event meanwhile"):
        bo.do("reject")
    assert bo.draft == own and bulletin_of(centre.settings) == [hers.event]
    bo.do("overrule").do("accept")
    (event,) = bulletin_of(centre.settings)
    assert event.origin == own.event.origin
    assert {each.text for each in event.review.comments} == {"hers", "his"}
    assert [each.author for each in centre.service.store.history(anna.id)] == ["anna", "bo"]
    assert not anna.state.can_undo
    assert anna.do("restore", number=hers.number).draft.event.origin == hers.event.origin
    assert anna.do("restore", number=0).draft.event.origin == centre.automatic.origin


def test_a_decision_is_taken_back_with_the_work_that_led_to_it(centre, anna):
    picks = anna.move("HFS", 1).do("locate").draft.picks
    anna.do("reject").do("undo")
    assert anna.draft.picks == picks and bulletin_of(centre.settings) == [centre.automatic]
    first = anna.do("accept").state.latest.event
    anna.do("reject").do("undo")
    assert replace(bulletin_of(centre.settings)[0], revision=first.revision) == first
    assert len(centre.service.store.history(anna.id)) == 5


def test_split_picks_wait_as_an_event_and_can_be_merged_again(centre, anna):
    anna.do("split", picks=[anna.pick("ARCES").id, anna.pick("ARCES", "S").id])
    anna.do("locate").do("accept")
    part = Analyst(centre.service, anna.said.rstrip(".").rpartition(" ")[2])
    assert part.state.latest.status == "waiting" and len(bulletin_of(centre.settings)) == 1
    part.do("comment", text="second").do("accept")
    centre.settle()
    stations = sorted(each.stations for each in bulletin_of(centre.settings))
    assert stations == [["ARCES"], ["FINES", "HFS"]]
    anna.do("merge", other=part.id).do("locate").do("accept")
    (event,) = bulletin_of(centre.settings)
    assert (len(event.defining), event.review.comments[0].text) == (4, "second")
    assert part.state.latest.merged_into == anna.id
    anna.do("undo")
    assert len(bulletin_of(centre.settings)) == 2
    anna.do("accept")
    assert len(bulletin_of(centre.settings)) == 1


def test_a_merge_is_refused_if_the_other_event_was_decided_meanwhile(centre, anna):
    for array in ("ARCES", "FINES", "HFS"):
        centre.detect(array, "Pn", 20, source=LATER)
    other = Analyst(centre.service, centre.store.events()[1].id, "bo")
    anna.do("merge", other=other.id)
    other.do("reject")
    with pytest.raises(Refusal, match=f"bo has saved the event {other.id}"):
        anna.do("reject")
    assert [each.id for each in bulletin_of(centre.settings, "rejected")] == [other.id]


def test_an_event_is_made_from_nothing_with_picks_and_a_loose_detection(centre):
    centre.detect("SPITS", "Pn", 5, source=LATER)
    made = Analyst(centre.service, centre.service.begin(LATER.time_ns, "anna"))
    with pytest.raises(Refusal, match="nothing to reject"):
        made.do("reject")
    for array in ("ARCES", "FINES", "HFS"):
        time_s = detection(array, "Pn", 1, source=LATER).time_ns / 1e9
        made.do("add", station=array, time=time_s, phase="P")
    made.do("attach", station="SPITS", time=detection("SPITS", "Pn", 1, source=LATER).time_ns / 1e9)
    made.do("locate").do("accept")
    (event,) = bulletin_of(centre.settings, "reviewed")
    assert place(event) == pytest.approx((63, 21), abs=0.1) and len(event.stations) == 4
    assert event.review.automatic is None
    made.do("undo").do("undo")
    with pytest.raises(NoSuchEventError):
        made.do("locate")


def test_the_same_picks_are_not_accepted_as_two_events(centre, anna):
    anna.do("accept")
    twin = Analyst(centre.service, centre.service.begin(QUAKE.time_ns, "bo"), "bo")
    for pick in anna.draft.picks[:3]:
        onset = pick.onset
        twin.do("attach", station=onset.station.name, time=onset.time_ns / 1e9)
    with pytest.raises(Refusal, match=f"in {anna.id} too, which anna has accepted"):
        twin.do("locate").do("accept")


@pytest.mark.parametrize(
    ("what", "fields", "cause"),
    [
        ("add", {"station": "NOWHERE", "time": QUAKE.time_ns / 1e9, "phase": "P"}, "no station"),
        ("add", {"station": "HFS", "time": 0, "phase": "P"}, "more than an hour"),
        ("add", {"station": "HFS", "time": float("nan"), "phase": "P"}, "finite"),
        ("change", {"pick": 1, "phase": "<b>"}, "is no phase"),
        ("change", {"pick": 99, "time_error_s": 1}, "no longer in this event"),
        ("change", {"pick": 1, "time_error_s": 0}, "greater than"),
        ("split", {"picks": [1, 2, 3, 4]}, "must leave"),
        ("locate", {"model": "/etc/passwd"}, "is not among fennoscandia, ak135"),
        ("merge", {"other": "nothing"}, "no longer an event"),
        ("comment", {"text": " \n"}, "is empty"),
        ("template", {}, "accept this one first"),
        ("undo", {}, "nothing of yours"),
    ],
)
def test_a_mistake_is_told_its_cause_and_changes_nothing(anna, what, fields, cause):
    with pytest.raises((Refusal, ValidationError), match=cause):
        anna.do(what, **fields)
    assert not anna.state.is_changed


def test_a_decision_is_refused_if_the_automatic_event_has_gained_an_onset_unseen(centre, anna):
    version = anna.do("type", event_type="earthquake").state.version
    centre.detect("SPITS", "Pn", 40)
    request = EventRequest.model_validate({"version": version, "action": {"do": "accept"}})
    with pytest.raises(Refusal, match="had changed"):
        centre.service.act(anna.id, "anna", request)
    assert anna.state.has_automatic_changed
    assert not anna.do("restore", number=0).state.has_automatic_changed


def test_an_undo_gives_a_colleagues_decision_back_under_their_name(anna, bo):
    bo.do("reject")
    latest = anna.do("accept").do("undo").state.latest
    assert (latest.status, latest.decider, latest.author) == ("rejected", "bo", "anna")


def test_no_crustal_wave_comes_from_a_depth_below_the_crust(anna):
    arrivals = anna.do("locate", depth_km=300).draft.event.arrivals
    assert {each.phase for each in arrivals} <= {"P", "S", "Pn", "Sn"}
    with pytest.raises(Refusal, match="no Pg comes from below the crust"):
        anna.do("change", pick=anna.pick("FINES").id, phase="Pg").do("locate")


def test_a_pick_on_its_predicted_line_has_no_residual(centre, anna):
    event = anna.move("HFS", 1).do("locate").draft.event
    for arrival in event.arrivals:
        onset = arrival.onset
        due_ns, _ = predicted(event.origin, onset.station, centre.service.setup.times(), onset)[
            arrival.phase
        ]
        assert (onset.time_ns - due_ns) / 1e9 == pytest.approx(arrival.time_residual_s, abs=0.005)
