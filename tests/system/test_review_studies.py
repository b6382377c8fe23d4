"""The panels of the source studies and of beam power, in Chromium, on plain files."""

import re

import obspy
import pytest
from obspy.io.quakeml.core import _validate
from playwright.sync_api import expect

from benchmarks.source_studies import tensor_angle_deg
from seismology.source.double_couples import NodalPlane
from tests.support import known_source
from tests.support.review_page import ReviewPage, printing
from tests.support.waiting import until


@pytest.fixture
def analyst(tmp_path, open_page):
    known_source.write_review_files(tmp_path)
    files = (
        "--inventory",
        "stations.xml",
        "--bulletin",
        "bulletin.xml",
        "--stations",
        "stations.csv",
    )
    with printing(tmp_path, "review", "data.mseed", *files, "--no-browser") as printed:
        address, base = printed(r"Open: ((\S+)/\?token=\S+)").groups()
        own = ReviewPage(open_page(1400), base)
        own.asked = []
        own.page.on("request", lambda request: own.asked.append(request.url))
        own.page.goto(address)
        yield own.start()
        assert own.errors == []
        assert all(each.startswith(base) for each in own.asked)


def number_in(locator):
    return float(re.search(r"-?[\d.]+", locator.inner_text())[0])


def pick_row(page, station):
    return page.locator(
        "[data-pick]", has=page.get_by_role("rowheader", name=station, exact=True)
    ).first


def test_the_studies_follow_the_analysts_edits_and_beam_power_plays(analyst):
    page = analyst.page
    wadati, mechanism, screening = (
        page.locator(f"#{n}") for n in ("wadati", "mechanism", "screening")
    )
    assert not any("/studies/" in each for each in analyst.asked)
    analyst.press("W", "O", "C")
    expect(wadati.locator("dd").first).to_contain_text("1.676")
    for panel in (mechanism, screening):
        expect(panel.locator(".reason")).to_contain_text("locate first")
    analyst.press("l")
    expect(mechanism).to_contain_text("17 of 17")
    assert number_in(screening.locator("[data-score=ms] dd")) == pytest.approx(4.5, abs=0.05)
    page.wait_for_function(
        "() => [...document.querySelectorAll('img')].filter((i) => i.naturalWidth).length == 3"
    )

    # While the answer for a changed polarity is held back, nothing of the old one is left.
    old_link, held = mechanism.locator("a").get_attribute("href"), []
    page.route("**/studies/mechanism?*", lambda route: held.append(route), times=1)
    motion = pick_row(page, "FAR1").locator("[data-set=motion]")
    motion.select_option("")
    expect(mechanism.locator("div").first).to_have_text("Working it out…")
    expect(wadati.locator("dd").first).to_contain_text("1.676")
    # The browser's events are handled only while the page is being asked something.
    until(lambda: page.title() and held)[0].continue_()
    expect(mechanism).to_contain_text("16 of 16")
    assert page.request.get(analyst.base + old_link).status == 409
    with page.expect_download() as download:
        mechanism.locator("a").click()
    (event,) = obspy.read_events(path := download.value.path())
    plane = event.preferred_focal_mechanism().nodal_planes.nodal_plane_1
    assert _validate(path) and sum(bool(each.polarity) for each in event.picks) == 16
    assert (
        tensor_angle_deg(NodalPlane(plane.strike, plane.dip, plane.rake), known_source.PLANE) < 25
    )

    for station in known_source.DISTANT:
        page.locator(f"[data-set=reading][data-kind=Ms][data-station={station}]").uncheck()
        analyst.settled()
    expect(screening.locator("[data-score=ms]")).to_contain_text("left out")
    pick_row(page, "N3").get_by_label("Delete this pick").click()
    expect(wadati).to_contain_text("13 of 13")
    expect(mechanism.locator(".reason")).to_contain_text("locate first")

    pick_row(page, "FAR1").get_by_role("rowheader").click()
    power = page.locator("#power")
    analyst.press("B")
    expect(power).to_contain_text("cannot tell a direction")
    pick_row(page, "SPB").get_by_role("rowheader").click()
    page.fill("#band", "2-8")
    analyst.press("Enter", "B")
    expect(power.locator("dl")).to_contain_text(
        re.compile(r"00:02:3[01].*azimuth1(1[6-9]|2[0-3])\.")
    )
    first = power.locator("dd").first.inner_text()
    analyst.press("G")
    expect(power.locator("dd").first).not_to_have_text(first)
    power.locator("canvas").last.click(position={"x": 20, "y": 20})
    expect(power.locator("dl")).to_contain_text("not above the noise")
    expect(power.get_by_role("button", name="Play")).to_be_visible()
    with page.expect_download() as download:
        power.get_by_text("Save plot").click()
    assert download.value.path().read_bytes().startswith(b"\x89PNG")
    analyst.press("Escape")
    expect(power).to_be_hidden()
