"""Reviews in Chromium: at a real NDC on real recordings, of plain files, and in the demo."""

import json
import os
import re
import signal
import sqlite3
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from urllib.request import urlopen

import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth
from playwright.sync_api import expect

from ndc.accounts import Accounts
from ndc.catalogue.bulletin import StoredBulletin, files_in
from ndc.catalogue.reviews import ReviewStore
from sim.bench import free_address
from station import InputError
from station.metadata.writing import write_sensors
from station.times import SECOND_NS
from tests.support.analysts import Analyst, review_service
from tests.support.carried import GROUND, SENSORS, Site, at, bulletin_of
from tests.support.detection_centre import ARRAYS, QUAKE, DetectionCentre
from tests.support.field_builders import write_blocks
from tests.support.processes import ARRAYSTATION, started
from tests.support.review_page import PASSWORD, ReviewPage, printing
from tests.support.waiting import PATIENCE_S, is_listening, until

# The USGS's place of the test on Novaya Zemlya, and its onset at KTK1 (model-labelled).
TRUTH, TRUE_ONSET = (73.339, 54.626), "02:02:35.9"
# It never ends, and fires at the last statement of a save, when all else has been written.
STALL = """CREATE TRIGGER stall BEFORE DELETE ON drafts BEGIN SELECT count(*) FROM
(WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers) SELECT n FROM numbers);
END"""


def off_km(origin):
    return gps2dist_azimuth(origin.latitude_deg, origin.longitude_deg, *TRUTH)[0] / 1000


@contextmanager
def running(config, web):
    with started(*ARRAYSTATION, "ndc", config, start_new_session=True) as process:
        until(lambda: is_listening(web))
        yield process


def is_being_written(path):
    with closing(sqlite3.connect(path, timeout=0)) as sql, suppress(sqlite3.OperationalError):
        sql.execute("BEGIN IMMEDIATE")
        return False
    return True


def real_ndc(folder, arrays, web, cli):
    """A nuclear test whose P at KTK1 is picked 13 s late, and an event that is only noise.

    The noise is a quiet hour at the Pilbara array, under thresholds that are far too low.
    """
    test, noise = (
        arrays / "nnsn_nuclear_tests/USS19872140200",
        arrays / "psar_2013_noise_orientation",
    )
    (folder / "trust").mkdir()
    (config := folder / "ndc.toml").write_text(
        f'listen = "{free_address()}"\n[services]\nweb = "{web}"\n'
        "[events]\nlone_p_snr_large_array = 3\n"
        f'[[station]]\nname = "NNSN"\nnetwork = "NS"\ninventory = "{test}.xml"\n'
        f'[[station]]\nname = "PSAR"\nnetwork = "AU"\ninventory = "{noise}/stations.xml"\n'
        "false_alarms_per_day = 500\n"
    )
    site = Site(config, cli)
    site.take(f"{test}.mseed", "--station", "NNSN")
    site.take(noise / "vertical.mseed", "--station", "PSAR")
    with Accounts(site.settings.review.accounts) as accounts:
        for name in ("anna", "bo"):
            accounts.add(name, PASSWORD)
    return site


def test_a_rejection_and_a_mended_pick_outlast_a_kill_in_mid_save_and_a_rebuild(
    tmp_path, cli, reference_data, open_page
):
    site = real_ndc(tmp_path, reference_data / "arrays", web := free_address(), cli)
    mispicked, false = site.events()
    reviews = site.settings.review.file
    with running(site.config, web) as ndc:
        anna, bo = (ReviewPage(open_page(1400), f"http://{web}").log_in(n) for n in ("anna", "bo"))
        anna.start().press("f")
        expect(anna.page.locator("#fk .caution")).to_contain_text(re.compile("Noise|Another peak"))
        anna.press("r")
        expect(anna.page.locator("h1")).to_contain_text("Franz Josef Land")
        expect(anna.page.locator("#picks .data").first).to_contain_text("clipped")
        anna.press("n", "-", "-").point_at("KTK1", TRUE_ONSET).press("p", "u", "l", "m")
        anna.page.keyboard.type("<img src=x onerror=alert(1)> late")
        anna.press("Enter")
        expect(anna.page.locator("#comments p")).to_have_text("<img src=x onerror=alert(1)> late")
        bo.open(mispicked.id)
        expect(bo.page.locator(".colleague")).to_contain_text("anna has")
        bo.press("n", "x")
        anna.page.reload()
        expect(anna.settled().page.locator("h1")).to_contain_text("Barents Sea")
        with closing(sqlite3.connect(reviews, PATIENCE_S)) as sql:
            sql.execute(STALL)
        anna.page.keyboard.press("A")
        until(lambda: is_being_written(reviews))
        os.killpg(ndc.pid, signal.SIGKILL)
    expect(anna.page.locator("#lost")).to_contain_text("not saved yet")
    with closing(sqlite3.connect(reviews, PATIENCE_S)) as sql:
        sql.execute("DROP TRIGGER stall")
    with ReviewStore(reviews) as store:
        assert store.history(mispicked.id) == [] and len(store.drafts()) == 2
    assert site.events() == [mispicked]

    with running(site.config, web):
        expect(anna.page.locator("#standing")).to_contain_text("reviewed by anna")
        expect(bo.page.locator("#overtaken")).to_contain_text("anna saved this event")
        expect(bo.page.locator("[data-pick]")).to_have_count(len(mispicked.arrivals) - 1)
    (mended,) = site.events()
    assert off_km(mended.origin) < 200 < 600 < off_km(mispicked.origin)
    for path in (site.settings.events.file, site.settings.catalogue):
        path.write_bytes(b"rubbish" * 1000)
    cli("ndc", "rebuild", site.config)
    assert site.events() == [mended]
    assert [each.id for each in bulletin_of(site.settings, "rejected")] == [false.id]
    assert bulletin_of(site.settings, "automatic") == [mispicked, false]

    for form in ("quakeml", "nordic"):
        cli("bulletin", site.config, "--kind", "reviewed", "--format", form, "-o", tmp_path / form)
        (read,) = obspy.read_events(tmp_path / form, form.upper())
        for pick, arrival in zip(read.picks, mended.arrivals, strict=True):
            assert (pick.waveform_id.station_code, pick.phase_hint) == (
                arrival.onset.station.name,
                arrival.phase,
            )
            assert abs(pick.time.ns - arrival.onset.time_ns) <= 500_000
        first = read.picks[0]
        assert (first.evaluation_mode, first.polarity) == ("manual", "positive")
        assert abs(first.time - obspy.UTCDateTime(f"1987-08-02T{TRUE_ONSET}")) < 0.1
    assert anna.errors == bo.errors == []


def test_plain_files_are_reviewed_without_an_ndc_and_again_later(tmp_path, cli, open_page):
    write_blocks(GROUND(at(0), at(600)), tmp_path / "data.mseed")
    write_sensors(SENSORS, tmp_path / "stations.xml", flat_to_acceleration=True)
    words = (
        "review",
        "data.mseed",
        "--inventory",
        "stations.xml",
        "--analyst",
        "cai",
        "--no-browser",
    )
    with printing(tmp_path, *words) as printed:
        address, base = printed(r"Open: ((\S+)/\?token=\S+)").groups()
        own = ReviewPage(open_page(1400), base)
        own.page.goto(address)
        with urlopen(address, timeout=PATIENCE_S) as second:
            assert "/review/login" in second.url
        own.start().press("r", "z")
        expect(own.page.locator("#message")).to_contain_text("Took back")
        own.press("r", "r")
        late = []  # As over a slow link, the form is sent before all scripts have come.
        own.page.route("**/posting.js", lambda route: late.append(route), times=1)
        own.page.keyboard.press("q")
        expect(own.page.locator("#queue")).to_contain_text("No event waits")
        own.page.fill("[name=time]", "2025-11-01 00:02:30")
        own.page.keyboard.press("Enter")
        late[0].continue_()
        own.page.wait_for_url("**/review/event/*")
        name = own.settled().page.evaluate(
            "() => document.querySelector('#standing .note').textContent"
        )
        own.point_at("SPB", "00:02:30.0").press("p", "]", "[", "f", "g")
        expect(own.page.locator("#fk dd").first).to_contain_text(re.compile(r"^1(1[6-9]|2[0-3])\."))
        own.point_at("SPB", "00:02:42").press("h", "c", "c", "a")
        expect(own.page.locator("#message")).to_contain_text("accept again")
        own.press("A", "T")
        expect(own.page.locator("#message")).to_contain_text("Made the template")
        assert own.errors == []
    with printing(tmp_path, *words) as printed:
        printed("Open: ")
    (event,) = json.loads(cli("bulletin", tmp_path / "review", "--json").stdout)["events"]
    assert (event["id"], event["review"]["author"], len(event["arrivals"])) == (name, "cai", 2)
    assert event["arrivals"][0]["distance_deg"] == pytest.approx(0.9, abs=0.15)
    template = tmp_path / "review/templates" / f"{name}.mseed"
    found = cli(
        "correlate", tmp_path / "data.mseed", "--template", template, "--band", 2, 8, "--json"
    )
    assert max(each["coefficient"] for each in json.loads(found.stdout)["detections"]) > 0.95
    for path in tmp_path.glob("review/reviews.sqlite*"):
        path.unlink()
    bulletin = StoredBulletin(*files_in(tmp_path / "review"))
    with bulletin, pytest.raises(InputError, match="lacks the reviews"):
        bulletin.event(name)


def test_the_demo_prints_all_that_a_first_review_needs(tmp_path, cli, open_page):
    with printing(tmp_path, "demo", "--dir", tmp_path) as printed:
        base, name, password = printed(
            r"Review: (\S+)/review/queue as (\w+), password (\S+)"
        ).groups()
        own = ReviewPage(open_page(1400), base).log_in(name, password).start()
        expect(own.page.locator("#guide")).to_be_visible()
        expect(own.page.locator("#picks .data").first).to_have_text("✓ authentic")

        def is_accepted():
            # The event may still be growing, and then the page asks for another look.
            return "reviewed by" in own.press("A").page.inner_text("#standing")

        until(is_accepted)
    listed = cli("bulletin", tmp_path / "ndc.toml", "--kind", "reviewed").stdout
    assert f"reviewed by {name}" in listed and own.errors == []


def test_what_is_typed_in_a_field_is_never_taken_for_a_command(tmp_path, cli, open_page):
    centre = DetectionCentre(tmp_path)
    for later_s in (0, 600, 1200):
        source = replace(QUAKE, time_ns=QUAKE.time_ns + later_s * SECOND_NS)
        for array in ("ARCES", "FINES", "HFS"):
            centre.detect(array, "Pn", 50, source=source)
    (tmp_path / "trust").mkdir(exist_ok=True)
    stations = "".join(
        f'[[station]]\nname = "{name}"\nnetwork = "NO"\ninventory = "{name}.xml"\n'
        for name in ARRAYS
    )
    (config := tmp_path / "ndc.toml").write_text(
        f'listen = "{free_address()}"\n[services]\nweb = "{(web := free_address())}"\n'
        f'[events]\nmodel = "fennoscandia"\n{stations}'
    )
    with Accounts(centre.settings.review.accounts) as accounts:
        accounts.add("anna", PASSWORD)
    with running(config, web):
        anna = ReviewPage(open_page(1400), f"http://{web}").log_in("anna").start()
        # Each key waits for the answer to the one before, and so meets the panels drawn anew.
        anna.press("E", *"quar", "Enter", "n", "i", *"Pg", "Tab", *"0.15", "Tab", *"up", "Enter")
        held = []  # And these are typed before the step ahead of them has been answered.
        anna.page.route("**/state", lambda r: held.append(r), times=1)
        for key in [*"n5iPx", "Tab", *"0.7", "Enter", "d"]:
            anna.page.keyboard.press(key)
        until(lambda: anna.page.title() and held)
        held[0].continue_()
        draft = Analyst(review_service(centre.settings), centre.store.events()[-1].id)
        anna.settled()
        assert draft.draft.event_type == "quarry blast" and draft.state.latest is None
        first, second, _ = onsets = [each.onset for each in draft.draft.picks]
        assert (first.phase, first.time_error_s, first.first_motion) == ("Pg", 0.15, "up")
        assert (second.phase, second.time_error_s, second.first_motion) == ("Px", 0.7, "down")
        assert not any(each.is_manual for each in onsets)
        anna.page.clock.install()
        anna.page.clock.pause_at(time.time() + 60)
        anna.page.fill("[data-set=depth]", "25 km")
        anna.page.click(".reject", force=True)
        expect(anna.page.locator("#message")).to_contain_text("Write a depth")
        anna.page.clock.run_for(2000)
        assert draft.state.latest is None
        anna.page.keyboard.press("r")
        expect(anna.page.locator("#message")).to_contain_text("This is the next event")
        anna.page.keyboard.press("r")
        anna.page.clock.resume()
        anna.settled()
        assert len(bulletin_of(centre.settings, "rejected")) == 1
        anna.press("j", "D", *"25").page.go_back()
        expect(anna.settled().page.locator("[data-set=depth]")).not_to_have_value("25")
        anna.press("Escape", "r", "n", ">", "z", "z")
        assert draft.service.store.latest(draft.id).status == "rejected"
        anna.open(draft.id).press("z")
        assert bulletin_of(centre.settings, "rejected") == [] == anna.errors
