"""Version 1 of the reviews and the accounts, and version 2 of the events. Never change the files.

Of three simulated events, anna and then bo accepted the first, bo rejected the second, and anna
was at work on the third.
"""

import shutil
from pathlib import Path

import pytest

from ndc.accounts import Accounts
from ndc.catalogue.bulletin import BulletinKind, StoredBulletin, files_in
from ndc.catalogue.events import EventStore
from ndc.catalogue.outlines import EventFilter, EventOrder
from ndc.catalogue.reviews import ReviewStore

HERE = Path(__file__).parent
ACCEPTED, REJECTED, BEGUN = "4zrmeacq", "4zrmf42k", "4zrmg616"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(HERE / "0.2.0" / "reviewed", tmp_path / "reviewed")


def search(folder, kind, **limits):
    with StoredBulletin(*files_in(folder)) as bulletin:
        return list(bulletin.events(EventFilter(**limits), EventOrder("time", False), kind))


def test_each_bulletin_has_its_events(folder):
    assert {kind: [each.id for each in search(folder, kind)] for kind in BulletinKind} == {
        "both": [ACCEPTED, BEGUN],
        "automatic": [ACCEPTED, REJECTED, BEGUN],
        "reviewed": [ACCEPTED],
        "unreviewed": [BEGUN],
        "rejected": [REJECTED],
    }


def test_a_reviewed_event_keeps_its_picks_comments_and_history(folder):
    with ReviewStore(folder / "reviews.sqlite") as reviews:
        first, last = reviews.history(ACCEPTED)
    assert (first.author, last.author) == ("anna", "bo")
    origin, review = last.event.origin, last.event.review
    assert (origin.latitude_deg, origin.longitude_deg, origin.depth_km) == (66.0507, 20.7298, 12)
    assert review.automatic == search(folder, BulletinKind.AUTOMATIC)[0].origin
    assert review.event_type == "earthquake"
    assert [each.text for each in review.comments] == ["Felt in Luleå", "Agreed"]
    onsets = [each.onset for each in last.event.arrivals]
    assert {(each.station.name, each.is_manual, each.first_motion) for each in onsets} == {
        ("ARCES", False, ""),
        ("FINES", True, ""),
        ("HFS", False, "down"),
    }


def test_unfinished_work_goes_on_with_what_was_undone(folder):
    with ReviewStore(folder / "reviews.sqlite") as reviews:
        draft, can_redo = reviews.steps(BEGUN, "anna")
    moved = [each.onset.station.name for each in draft.picks if each.onset.is_manual]
    assert (moved, draft.is_located, can_redo) == (["HFS"], False, True)


def test_the_passwords_still_open_their_accounts(folder):
    with Accounts(folder / "accounts.sqlite") as accounts:
        opened = [accounts.check(name, "only for this test", "") for name in ("anna", "reader")]
    assert opened == [("anna", True), ("reader", False)]


@pytest.mark.parametrize("is_migrated", [False, True])
@pytest.mark.parametrize("release", ["0.1.0", "0.2.0/network"])
def test_events_of_version_1_can_be_searched(tmp_path, release, is_migrated):
    path = Path(shutil.copy(HERE / release / "events.sqlite", tmp_path))
    with EventStore(path, read_only=not is_migrated) as store:
        (event,) = store.events()
    latitude_deg, (station, *_) = event.origin.latitude_deg, event.stations
    near = {"min_latitude_deg": latitude_deg - 0.01, "max_latitude_deg": latitude_deg + 0.01}
    assert search(tmp_path, BulletinKind.BOTH, station=station, **near) == [event]
    assert search(tmp_path, BulletinKind.BOTH, min_latitude_deg=latitude_deg + 0.01) == []
