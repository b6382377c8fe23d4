"""A scripted month. The expected figures come from a table of which channel works when."""

import csv
import io
import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from framestore.records import encode_state
from ndc.catalogue.detections import Catalogue
from ndc.monitoring.reports import figures, forms
from ndc.serving.codes import exactly
from ndc.serving.coverage import held_spans
from seismology.detection.model import Detection
from station import ChannelId, InputError, SampleBlock
from station.cd11.frame import Frame
from station.status import ChannelStatus, Flag
from station.times import DAY_NS, SECOND_NS, parse_time_ns
from tests.support.builders import altered
from tests.support.centres import CHANNELS, Centre

START_NS = parse_time_ns("2024-02-01")
STEP_NS, HOUR, DAY = 10 * SECOND_NS, 360, 8640
STEPS = 29 * DAY
FRAME = 6 * HOUR

SENT = np.ones((3, STEPS), bool)
SENT[:, :HOUR] = False
SENT[:, 3 * DAY - 100 : 3 * DAY + 777] = False
SENT[1, 5 * DAY : 9 * DAY + 11] = False
SENT[:, 20 * DAY : 20 * DAY + FRAME] = False  # Only a forgery came.
DEAD = slice(12 * DAY, 13 * DAY)  # the third channel
UNSIGNED = slice(15 * DAY, 15 * DAY + FRAME)  # all of them
LATE = slice(24 * DAY, 26 * DAY)
USEFUL = SENT.copy()
USEFUL[2, DEAD] = USEFUL[:, UNSIGNED] = False


def piece(name, first, stop, value=0):
    samples = np.full(stop - first, value, np.int32)
    return SampleBlock(ChannelId.parse(name), START_NS + first * STEP_NS, Fraction(1, 10), samples)


def blocks_at(first):
    for name, sent in zip(CHANNELS, SENT[:, first : first + FRAME], strict=True):
        edges = first + np.flatnonzero(np.diff(sent, prepend=False, append=False))
        for block in (piece(name, *pair) for pair in edges.reshape(-1, 2).tolist()):
            is_dead = name == CHANNELS[2] and DEAD.start <= first < DEAD.stop
            yield replace(block, status=ChannelStatus(Flag.DEAD_CHANNEL * is_dead))


def scripted_month(folder, keys, trust):
    centre = Centre(folder, keys, trust)
    for edge in (-FRAME, STEPS):
        centre.receive([piece(name, edge, edge + FRAME) for name in CHANNELS])
    for first in range(0, STEPS, FRAME):
        if blocks := list(blocks_at(first)):
            delay_s = 7200 if LATE.start <= first < LATE.stop else 20
            centre.receive(blocks, delay_s, blocks if first == UNSIGNED.start else ())
        else:
            real = centre.frame([piece(name, first, first + FRAME) for name in CHANNELS])
            centre.intake.take(Frame.parse(altered(real.raw, 300)))
        if first == 10 * DAY:
            centre.archive()
        if first == 22 * DAY:
            centre.archive(then_crash=True)
    for hour, errors in enumerate([19, 20, 200, 201]):
        centre.receive([piece("XX.A1..VLE", DAY + hour * HOUR, DAY + (hour + 1) * HOUR, errors)])
    centre.intake.commit(0)
    with Catalogue(centre.settings.catalogue) as catalogue:
        phases = {-1: "P", 0: "P", 3: "P", 4: "=1+<b>", 29: "S"}
        found = [
            Detection(START_NS + n * DAY_NS, 5, "b", 0, 0.1, 0.5, p) for n, p in phases.items()
        ]
        catalogue.add("XARR", found)
    return centre


@pytest.fixture(scope="module")
def centre(tmp_path_factory, keys, trust):
    """Tests only read it."""
    return scripted_month(tmp_path_factory.mktemp("month"), keys, trust)


def month(centre):
    period_ns = figures.month_ns("2024-02")
    return figures.report(centre.sources, [centre.station], *period_ns, START_NS + 99 * DAY_NS)


def test_the_figures_of_a_scripted_month(centre, cli):
    (station,) = json.loads(cli("report", centre.config, "--month", "2024-02", "--json").stdout)[
        "stations"
    ]
    up = USEFUL.any(axis=0)
    assert station["availability_ndc_percent"] == pytest.approx(100 * up.mean(), abs=1e-9)
    assert station["availability_idc_percent"] == pytest.approx(100 * USEFUL.mean(), abs=1e-9)
    assert [each["cause"] for each in station["outages"]] == [
        "unknown",
        "unknown",
        "held back: unsigned",
        "held back: bad signature",
    ]
    assert station["outages"][1] == {
        "start": "2024-02-03T23:43:20.000000Z",
        "end": "2024-02-04T02:09:30.000000Z",
        "duration_s": 8770,
        "cause": "unknown",
    }
    assert station["mean_time_between_failures_h"] == pytest.approx(up.sum() / HOUR / 5)
    causes = [[each["cause"] for each in channel["outages"]][2] for channel in station["channels"]]
    assert causes == ["nothing from the digitizer", "held back: unsigned", "flagged as dead"]

    prompt = SENT.copy()
    prompt[:, UNSIGNED] = prompt[:, LATE] = False
    within = station["percent_within_s"]
    assert within["15"] == 0 and within["300"] == pytest.approx(100 * prompt.mean())
    assert within["86400"] - within["3600"] == pytest.approx(100 * 2 / 29)
    assert station["lines"] == [{"site": "A1", "watched_h": 4, "degraded_h": 2, "outage_h": 1}]
    signatures = station["signatures"]
    assert signatures["frames"]["verified"] == 29 * 4 - 1 + 4
    assert (signatures["subframes"]["unsigned"], signatures["refused"]["bad_signature"]) == (3, 1)
    assert station["detections"]["by_phase"] == {"P": 2, "=1+<b>": 1}


def test_the_history_outlives_the_frames(tmp_path, keys, trust):
    centre = scripted_month(tmp_path, keys, trust)
    before = month(centre)
    centre.archive()
    for path in (segments := list(centre.settings.store.rglob("*.frames"))):
        path.unlink()
    assert segments and month(centre) == before


def test_the_three_forms_agree_and_text_stays_text(centre):
    report = month(centre)
    tables = {t.name: list(csv.reader(io.StringIO(forms.as_csv(t)))) for t in forms.tables(report)}
    assert float(tables["summary"][1][2]) == pytest.approx(100 * USEFUL.mean(), abs=1e-6)
    assert tables["detections"][1] == ["XARR", "'=1+<b>", "1"]
    text, page = forms.as_text(report), forms.as_html(report)
    assert f"{100 * USEFUL.mean():.2f}" in text and f">{100 * USEFUL.mean():.2f}<" in page
    assert "=1+&lt;b&gt;" in page and forms.shown(99.9999) == "99.99"


@pytest.mark.parametrize("text", ["2024-13", "February", "2024-02-01", "0001-01"])
def test_a_bad_month_is_named(text):
    with pytest.raises(InputError, match="is not a month"):
        figures.month_ns(text)


@pytest.fixture
def new_station(tmp_path, keys, trust):
    """A station whose only data is from the last two days of the month."""
    centre = Centre(tmp_path, keys, trust)
    for first in range(27 * DAY, STEPS, DAY):
        centre.receive([piece(name, first, first + DAY) for name in CHANNELS])
    return centre.archive()


def test_a_damaged_day_is_named_and_the_archive_speaks_for_it(new_station):
    (path,) = new_station.settings.store.rglob("2024-02-29")
    path.write_bytes(altered(path.read_bytes(), 40))
    new_station.intake.store.close()
    for expired in new_station.settings.store.rglob("segments/*"):
        expired.unlink()
    new_station.receive([piece(CHANNELS[0], STEPS - 9, STEPS)])
    (outage,) = month(new_station.archive())["stations"][0]["outages"]
    assert outage["cause"] == "the day's history was damaged"
    sources = new_station.sources
    holdings = sources.find([exactly(ChannelId.parse(CHANNELS[0]), 0, 2**62)])
    assert [each.size for each in held_spans(sources, holdings).values()] == [2 * DAY_NS]


def test_a_newer_history_is_refused(tmp_path, keys, trust):
    centre = Centre(tmp_path, keys, trust)
    centre.receive([piece(CHANNELS[0], 0, 9)])
    (path,) = centre.archive().settings.store.rglob("2024-02-01")
    path.write_bytes(encode_state({"format": 2}))
    with pytest.raises(InputError, match="has format 2"):
        month(centre)
