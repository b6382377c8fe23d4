import copy
import math
from fractions import Fraction

import numpy as np
import obspy
import pytest
from obspy.core.inventory import FIRResponseStage

from seismology.responses import Responses
from station.channels import ChannelId
from station.metadata.doubts import doubts_about
from station.metadata.inventory import parse_stationxml, read_sensors
from station.metadata.stages import normalised, with_rates
from station.samples import Extent
from tests.support.inventories import NM_PER_COUNT, OBSPY, START, small_array

YEAR_S = 365 * 86400
NOWHERE = {"latitude": 0, "longitude": 0}


def spoilt(document, **changes):
    """Change the first channel, and return its sensor and the kinds of all doubts."""
    channel = document[0][0][0]
    stages = channel.response.response_stages
    parts = {"site": document[0][0], "channel": channel, "first": stages[0], "second": stages[1]}
    parts["stated"] = channel.response.instrument_sensitivity
    for part, values in changes.items():
        for name, value in values.items():
            setattr(parts[part], name, value)
    return read_sensors(document)[0], [doubt.kind for doubt in doubts_about(document)]


@pytest.mark.parametrize(
    ("changes", "factor", "kinds"),
    [
        ({}, 1, []),
        ({"stated": {"value": 1.02e9}}, 1 / 1.02, []),
        ({"stated": {"value": 1.1e9}}, 1 / 1.1, ["sensitivity"]),
        ({"stated": {"value": 1e9 / 30}}, None, ["sensitivity"]),
        ({"second": {"stage_gain": 2e6}}, None, ["sensitivity"]),
        ({"stated": {"value": 0}}, 1, []),
        ({"second": {"stage_gain": 0}}, 1, ["sensitivity"]),
        ({"stated": {"frequency": 1.0}}, 1, ["sensitivity"]),
        ({"first": {"normalization_factor": 40.0}}, 1, []),
        ({"second": {"input_units": "COUNTS"}}, 1, ["units"]),
        ({"second": {"input_units": "Volts", "output_units": "count"}}, 1, []),
        ({"stated": {"input_units": "M/S**2"}}, None, ["units"]),
        ({"stated": {"input_units": "nm/s"}}, None, ["units"]),
        ({"stated": {"input_units": "nm/s", "value": 1.0}}, 1, []),
        ({"stated": {"input_units": "M", "value": 1e9 * math.tau * 15}}, 1, []),
        ({"stated": {"input_units": "COUNTS", "output_units": "M/S"}}, 1, ["units"]),
        ({"first": {"input_units": "V"}}, 1, ["units"]),
        ({"stated": {"output_units": "V"}, "second": {"output_units": "V"}}, None, ["units"]),
    ],
)
def test_a_gain_is_right_or_absent(changes, factor, kinds):
    sensor, found = spoilt(small_array(), **changes)
    assert found == kinds
    assert sensor.nm_per_count == (factor and pytest.approx(NM_PER_COUNT * factor, rel=1e-6))


@pytest.mark.parametrize(
    ("changes", "kinds"),
    [
        ({"stated": {"value": -1e9}, "first": {"stage_gain": -1e3}}, []),
        ({"stated": {"value": -1e9}, "first": {"normalization_factor": -1.0}}, []),
        ({"stated": {"value": -1e9}}, ["sign"]),
        ({"first": {"stage_gain": -1e3}}, ["sign"]),
    ],
)
def test_a_reversal_counts_once(changes, kinds):
    document = small_array()
    sensor, found = spoilt(document, **changes)
    assert (sensor.dip_deg, found) == (90, kinds)
    responses, healthy, band_hz = Responses(document), read_sensors(document)[1], np.array([5.0])
    expected = pytest.approx(responses.of(healthy).at(band_hz))
    assert responses.of(sensor).at(band_hz) == expected
    analogue = responses.analogue[sensor.channel, sensor.start_ns]
    assert analogue.at(band_hz) == pytest.approx(expected.expected, rel=1e-3)


def test_filters_for_another_rate_are_not_used():
    document = small_array()
    document[0][0][0].response.response_stages.append(
        FIRResponseStage(
            3, 1.0, 0.0, "COUNTS", "COUNTS", coefficients=[0.25] * 4,
            decimation_input_sample_rate=4.0, decimation_factor=2,
        )
    )  # fmt: skip
    sensor, kinds = spoilt(document)
    assert (sensor.nm_per_count, kinds) == (pytest.approx(NM_PER_COUNT), ["rate"])


@pytest.mark.parametrize(
    ("site_m", "channel_m", "depth_m", "expected_m", "kinds"),
    [
        (1500, 1300, 200, 1300, []),
        (1500, 1500, 200, 1300, []),
        (1500, 1499, 200, 1299, []),
        (1500, 1496, 0, 1496, []),
        (1500, 0, 1500, 0, []),
        (1500, 9999, 20, 1480, ["elevation"]),
        (1500, 0, 0, 1500, ["elevation"]),
        (9999, 1400, 0, 1400, []),
        (1500, 1500, 9999, 1500, ["depth"]),
        (1500, 1500, -999, 1500, ["depth"]),
        *((m, m, 0, 1500, ["elevation"]) for m in (9999, -9999, -999, 123456, -12345, 0, 999)),
    ],
)
def test_a_sensors_elevation(site_m, channel_m, depth_m, expected_m, kinds):
    sensor, found = spoilt(
        small_array(elevation_m=1500.0),
        site={"elevation": site_m},
        channel={"elevation": channel_m, "depth": depth_m},
    )
    assert (sensor.elevation_m, found) == (expected_m, kinds)


@pytest.mark.parametrize(("others_m", "own_m"), [(-1100, -999), (1020, 999), (40, 0)])
def test_a_round_elevation_that_fits_its_neighbours_is_real(others_m, own_m):
    own = {"elevation": own_m}
    sensor, kinds = spoilt(small_array(elevation_m=others_m), site=own, channel=own)
    assert (sensor.elevation_m, kinds) == (own_m, [])


@pytest.mark.parametrize(
    ("changes", "latitude_deg", "kinds"),
    [
        ({"channel": {"latitude": 60.0005}}, 60.0005, []),
        ({"channel": {"latitude": 60.03}}, 60.03, ["place"]),
        ({"channel": {"latitude": -60}}, 60, ["place"]),
        ({"channel": NOWHERE}, 60, ["place"]),
        ({"site": {"latitude": -60}}, 60, ["place"]),
        ({"site": NOWHERE, "channel": NOWHERE}, 0, ["place"]),
    ],
)
def test_a_channel_far_from_its_station(changes, latitude_deg, kinds):
    sensor, found = spoilt(small_array(), **changes)
    assert (sensor.latitude_deg, found) == (latitude_deg, kinds)


@pytest.mark.parametrize(
    ("listed", "expected", "doubts"),
    [((0, 0, 0), [-90, 0, 0], 1), ((-90, -90, -90), [-90, 0, 0], 2), ((0, -90, 0), [0, -90, 0], 0)],
)
def test_one_dip_for_all_components(listed, expected, doubts):
    document = small_array(1, ("BHZ", "BHN", "BHE"))
    for channel, dip_deg in zip(document[0][0], listed, strict=True):
        channel.dip = dip_deg
    assert [sensor.dip_deg for sensor in read_sensors(document)] == expected
    assert len(doubts_about(document)) == doubts


def test_epochs_that_overlap_or_end_before_they_start():
    document = small_array()
    old = document[0][0][0]
    document[0][0].channels.append(new := copy.deepcopy(old))
    new.start_date = START + YEAR_S
    assert doubts_about(document) == []
    new.azimuth, old.end_date = 10, START + 2 * YEAR_S
    (doubt,) = doubts_about(document)
    assert (doubt.kind, doubt.start_ns, doubt.end_ns) == (
        "epoch",
        new.start_date.ns,
        old.end_date.ns,
    )
    assert read_sensors(document)[0].end_ns == new.start_date.ns
    old.end_date = START - YEAR_S
    assert "before it starts" in doubts_about(document)[0].text


def test_many_channels_make_one_line_and_only_those_with_data_count(caplog):
    document = small_array(75)
    for number, site in enumerate(document[0]):
        site[0].response.instrument_sensitivity.value *= 2 + number
    read_sensors(document)
    (line,) = caplog.messages
    assert "XA.A0..BHZ" in line
    assert "and 65 more" in line
    caplog.clear()
    recorded = [
        Extent(ChannelId.parse(name), Fraction(40), start.ns, (start + 60).ns)
        for name, start in [("XA.A7..BHZ", START), ("XA.A8..BHZ", START - YEAR_S)]
    ]
    read_sensors(document, recorded)
    assert caplog.messages[0].startswith("the inventory: XA.A7..BHZ: the overall sensitivity is 9 ")


@pytest.mark.slow
def test_published_inventories_raise_no_doubt(reference_data):
    paths = [p for p in reference_data.glob("arrays/*/*.xml") if "step_table" not in str(p)]
    assert len(paths) > 25
    assert [doubt for path in paths for doubt in doubts_about(parse_stationxml(path))] == []


@pytest.mark.parametrize(
    "name",
    [
        "core/data/BW_GR_misc.xml",
        "core/tests/data/DK.BSD..BHZ.xml",
        "core/tests/data/IM_IL31__BHZ.xml",
        "core/tests/data/AU.MEEK.xml",
        "core/tests/data/G_CAN__LHZ.xml",
        "io/xseed/tests/data/CL.AIO.dataless",
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_stages_are_evaluated_as_evalresp_does(name):
    document = parse_stationxml(OBSPY / name)
    assert doubts_about(document) == []
    for channel in obspy.read_inventory(OBSPY / name)[0][0]:
        band_hz = np.array([0.01, 0.1, 0.3]) * channel.sample_rate
        theirs = channel.response.get_evalresp_response_for_frequencies(band_hz, "DEF")
        ratios = normalised(with_rates(channel.response.response_stages), band_hz) / theirs
        assert ratios / abs(ratios[0]) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(
    ("changes", "kinds"),
    [
        ({"stated": {"input_units": "nm/s"}, "first": {"input_units": "nm/s"}}, ["gain"]),
        ({"stated": {"value": 1}, "second": {"stage_gain": 1e-3}}, ["gain"]),
        ({"stated": {"input_units": "PA"}, "first": {"input_units": "PA"}}, ["units"]),
    ],
)
def test_a_gain_that_no_seismometer_has_is_not_used(changes, kinds):
    sensor, found = spoilt(small_array(), **changes)
    assert (sensor.nm_per_count, found) == (None, kinds)


@pytest.mark.parametrize(("factor", "kinds"), [(1e-3, ["gain"]), (1e3, ["gain"]), (64, [])])
def test_a_gain_far_from_its_neighbours_is_named(factor, kinds):
    changes = {"stated": {"value": 1e9 * factor}, "second": {"stage_gain": 1e6 * factor}}
    assert spoilt(small_array(), **changes)[1] == kinds


@pytest.mark.parametrize(
    ("zeros", "dip_deg", "kinds"), [([0j, 0j], 90, ["sign"]), ([0j, 0j, 999 + 0j], -90, [])]
)
def test_a_negative_factor_reverses_unless_a_zero_needs_it(zeros, dip_deg, kinds):
    document = small_array()
    sensor, found = spoilt(document, first={"normalization_factor": -1.0, "zeros": zeros})
    assert (sensor.dip_deg, found) == (dip_deg, kinds)
    shapes = [Responses(document).of(each) for each in read_sensors(document)[:2]]
    own, usual = (shape.at(np.array([3.0]))[0] for shape in shapes)
    assert own == pytest.approx(usual, rel=0.03)


def spread_array(spacing_deg=0.006):
    document = small_array(9)
    for number, site in enumerate(document[0]):
        for entry in (site, *site):
            entry.latitude = 60 + spacing_deg * (number // 3)
            entry.longitude = 10 + 2 * spacing_deg * (number % 3)
    return document


@pytest.mark.parametrize(
    ("listed_m", "count", "used_m"),
    [(0, 2, 300), (0, 4, 300), (0, 9, 0), (-99, 1, 300), (2953, 1, 300), (650, 1, 650)],
)
def test_an_elevation_is_judged_by_the_slope_to_its_neighbours(listed_m, count, used_m):
    document = spread_array()
    for site in document[0].stations[:count]:
        site.elevation = site[0].elevation = listed_m
    assert [each.elevation_m for each in read_sensors(document)[:count]] == [used_m] * count
    assert len(doubts_about(document)) == count * (used_m != listed_m)


@pytest.mark.parametrize(("spacing_deg", "kinds"), [(0.006, ["place"]), (0.2, [])])
def test_how_far_a_channel_may_be_from_its_station_depends_on_the_array(spacing_deg, kinds):
    assert spoilt(spread_array(spacing_deg), channel={"longitude": 9.985})[1] == kinds


@pytest.mark.parametrize(
    ("latitude", "longitude", "kinds"),
    [(-60, 10, ["place"]), (60, -10, ["place"]), (10, 60, ["place"]), (45, 10, [])],
)
def test_a_site_with_a_wrong_sign_or_exchanged_coordinates_is_named(latitude, longitude, kinds):
    place = {"latitude": latitude, "longitude": longitude}
    assert spoilt(small_array(), site=place, channel=place)[1] == kinds


def test_a_negative_rate_is_named():
    sensor, kinds = spoilt(small_array(), channel={"sample_rate": -40})
    assert (sensor.rate_hz, kinds) == (40, ["rate"])


@pytest.mark.parametrize(("listed_m", "kinds"), [(300, ["elevation"]), (100, [])])
def test_text_with_a_buried_site_gives_the_sensors_elevation(tmp_path, listed_m, kinds):
    document, path = small_array(), tmp_path / "stations.txt"
    document[0][0][0].depth, document[0][0][0].elevation = 200, listed_m
    document.write(str(path), "STATIONTXT", level="channel")
    assert read_sensors(path)[0].elevation_m == 100
    assert [each.kind for each in doubts_about(parse_stationxml(path))] == kinds
