"""Time in which a station was not in service is no outage, in any form of the report."""

import csv
import io
import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from ndc.catalogue.detections import Catalogue
from ndc.monitoring.reports import figures
from ndc.monitoring.reports.counted import BEFORE_FIRST_DATA, OUTSIDE_EPOCHS
from ndc.serving.autodrm import answer
from seismology.detection.model import Detection
from station import ChannelId, SampleBlock
from station.metadata.inventory import read_sensors
from station.metadata.writing import write_sensors
from station.status import ChannelStatus, Flag
from station.times import DAY_NS, parse_time_ns
from tests.support.centres import CHANNELS, Centre


def send(centre, first_day, day_count, channels=CHANNELS, **more):
    for day in range(day_count):
        start_ns = parse_time_ns(first_day) + day * DAY_NS
        shape = start_ns, Fraction(1, 10), np.zeros(8640, np.int32)
        centre.receive([SampleBlock(ChannelId.parse(name), *shape, **more) for name in channels])
    return centre.archive()


def date_epochs(centre, *spans):
    path = centre.station.inventory
    dated = [
        replace(sensor, start_ns=parse_time_ns(start), end_ns=end and parse_time_ns(end))
        for sensor in read_sensors(path)
        for start, end in spans
    ]
    write_sensors(dated, path)


def month(centre, name):
    now_ns = parse_time_ns("2025-01-01")
    report = figures.report(centre.sources, [centre.station], *figures.month_ns(name), now_ns)
    (station,) = report["stations"]
    left_out = [(e["start"][5:10], e["end"][5:10], e["reason"]) for e in station["not_counted"]]
    outage_days = [each["duration_s"] / 86_400 for each in station["outages"]]
    return station["availability_idc_percent"], outage_days, left_out


@pytest.fixture
def centre(tmp_path, keys, trust):
    return Centre(tmp_path, keys, trust)


@pytest.mark.parametrize("inventory", ["undated", "dated", "none"])
def test_a_station_counts_from_its_first_data_and_a_dead_month_after_it_is_0(centre, inventory):
    if inventory == "dated":
        date_epochs(centre, ("2001-01-01", None))
    elif inventory == "none":
        centre.settings.stations[0] = centre.station = centre.station.model_copy(
            update={"inventory": None}
        )
    assert month(centre, "2024-03") == (None, [], [("03-01", "04-01", BEFORE_FIRST_DATA)])
    send(centre, "2024-02-28", 2)
    assert month(centre, "2023-11") == (None, [], [("11-01", "12-01", BEFORE_FIRST_DATA)])
    assert month(centre, "2024-02") == (100, [], [("02-01", "02-28", BEFORE_FIRST_DATA)])
    assert month(centre, "2024-03") == (0, [31], [])
    assert month(centre, "2024-09") == (0, [30], [])


def test_a_listed_site_that_has_never_sent_counts_against_the_station(centre):
    send(centre, "2024-02-28", 2, CHANNELS[:2])
    assert month(centre, "2024-02")[:2] == (pytest.approx(200 / 3), [])


def test_time_outside_the_epochs_is_no_outage_even_with_a_channel_that_is_not_listed(centre):
    date_epochs(centre, ("2024-02-01", "2024-03-03"), ("2024-05-11", None))
    send(centre, "2024-02-29", 2, [*CHANNELS, "XX.A1..BHE"])
    assert month(centre, "2024-03") == (50, [1], [("03-03", "04-01", OUTSIDE_EPOCHS)])
    assert month(centre, "2024-04") == (None, [], [("04-01", "05-01", OUTSIDE_EPOCHS)])
    assert month(centre, "2024-05") == (0, [21], [("05-01", "05-11", OUTSIDE_EPOCHS)])


def test_data_from_after_the_last_epoch_counts_but_not_the_silence_after_it(centre):
    date_epochs(centre, ("2024-01-01", "2024-03-01"))
    send(centre, "2024-02-29", 3)
    assert month(centre, "2024-03") == (100, [], [("03-03", "04-01", OUTSIDE_EPOCHS)])


def test_a_clock_that_was_years_out_does_not_make_the_station_older(centre):
    status = ChannelStatus(Flag.CLOCK_DIFFERENTIAL, clock_offset_us=2**31 - 1)
    send(centre, "2004-07-01", 1, status=status)
    send(centre, "2024-02-28", 2)
    assert month(centre, "2023-11") == (None, [], [("11-01", "12-01", BEFORE_FIRST_DATA)])


def test_a_month_that_retention_has_removed_keeps_its_figures_but_not_its_detections(
    tmp_path, keys, trust
):
    centre = Centre(tmp_path, keys, trust, "[retention]\narchive_days = 9\ncatalogue_days = 9\n")
    send(centre, "2024-02-29", 1)
    send(centre, "2024-06-01", 1)
    send(centre, "2024-06-02", 1)
    days = {path.suffix for path in centre.settings.archive.rglob("*.D.2024.*")}
    assert days == {".153", ".154"}
    with Catalogue(centre.settings.catalogue) as catalogue:
        catalogue.add("XARR", [Detection(parse_time_ns("2024-06-02"), 5, "b", 0, 0.1, 0.5, "P")])
    percent, outage_days, (_, removed) = month(centre, "2024-02")
    assert (percent, outage_days) == (100, [])
    assert removed == ("02-29", "03-01", "detections older than catalogue_days")
    assert month(centre, "2024-06")[2] == []


def test_every_form_says_that_a_month_was_before_the_first_data(centre, cli):
    def report(*flags):
        return cli("report", centre.config, "--month", "2023-11", *flags).stdout

    send(centre, "2024-02-28", 2)
    assert report().splitlines()[4].split(None, 7) == ["XARR", *"-----", "0", BEFORE_FIRST_DATA]
    (row,) = csv.DictReader(io.StringIO(report("--format", "csv")))
    assert [row[each] for each in ("NDC %", "IDC %", "Outages")] == [""] * 3
    assert row["Not counted"] == BEFORE_FIRST_DATA
    page = report("--format", "html")
    assert "first data" in page and "0.00" not in page and "2,592,000" not in page
    (station,) = json.loads(report("--json"))["stations"]
    (usual,) = json.loads(cli("report", centre.config, "--json").stdout)["stations"]
    assert station.keys() == usual.keys() and station["availability_ndc_percent"] is None


def test_autodrm_gives_outages_only_from_the_first_data(centre):
    send(centre, "2024-02-28", 2, CHANNELS[:2])

    def outages(times):
        reply = answer(centre.sources, f"BEGIN IMS2.0\nTIME {times}\nOUTAGE\nSTOP")
        return b"".join(reply.chunks).decode().splitlines()[6:-1]

    comment = " (XARR 2023/11/01 00:00:00.000 to {} 00:00:00.000: before the station's first data)"
    assert outages("2023/11/01 TO 2023/12/01") == [comment.format("2023/12/01")]
    first, dead_site = outages("2023/11/01 TO 2024/03/01")
    assert first == comment.format("2024/02/28")
    assert dead_site.split()[1:5] == ["A1", "BHZ", "00", "2024/02/28"]
    assert outages("2100/01/01 TO 2100/02/01") == []
