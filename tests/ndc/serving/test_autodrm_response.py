"""RESPONSE, read by the columns that Pyrocko uses, and held against ObsPy's evalresp."""

import copy
import math

import numpy as np
import obspy
import pytest
from obspy.core import inventory as stationxml

from ndc.metadata import Metadata
from ndc.serving.autodrm import answer
from ndc.serving.autodrm.responses import response_lines
from ndc.settings import NdcSettings
from ndc.sources import Sources
from station.errors import InputError
from station.metadata.inventory import read_sensors
from station.runtime.settings import load_settings
from tests.support.inventories import NM_PER_COUNT, OBSPY, START, geophone, small_array

HZ = np.geomspace(0.02, 8, 30)


def counts_per_nm(lines, frequencies_hz):
    """The product of one channel's stages."""
    groups = []
    for line in (each for each in lines if not each.startswith(" (")):
        groups[-1].append(line) if line.startswith(" ") else groups.append([line])
    s, values, rate_hz = 1j * math.tau * np.array(frequencies_hz), 1 + 0j, math.nan
    for number, (head, *rows) in enumerate(groups[1:], 1):
        assert int(head[5:7]) == number
        if head.startswith("PAZ2"):
            roots, poles = (
                [complex(float(r[1:16]), float(r[17:32])) for r in rows],
                int(head[40:43]),
            )
            assert len(roots) == poles + int(head[44:47])
            values *= float(head[10:25]) * np.prod(s[:, None] - np.array(roots[poles:]), axis=1)
            values /= np.prod(s[:, None] - np.array(roots[:poles]), axis=1)
        elif head.startswith("DIG2"):
            values, rate_hz = values * float(head[8:23]), float(head[24:35])
        elif head.startswith("FIR2"):
            factors = [float(row[n : n + 15]) for row in rows for n in range(1, len(row), 16)]
            assert (head[33], int(head[35:39])) == ("A", len(factors))
            delays_s = np.arange(len(factors)) / rate_hz - float(head[24:32])
            values *= float(head[8:18]) * np.exp(-np.outer(s, delays_s)) @ factors
            rate_hz /= int(head[19:23])
        else:
            assert (head[:4], int(head[24:27])) == ("FAP2", len(rows))
            hz, sizes, phases = np.array([(r[1:11], r[12:27], r[28:32]) for r in rows], float).T
            logarithms = np.log(sizes) + 1j * np.unwrap(np.radians(phases))
            values *= np.exp(np.interp(np.log(frequencies_hz), np.log(hz), logarithms))
            rate_hz /= int(head[10:14])
    assert rate_hz == pytest.approx(float(lines[0][51:62]))
    return values


def by_evalresp(response, frequencies_hz):
    return 1e-9 * response.get_evalresp_response_for_frequencies(frequencies_hz, "DISP")


def lines_of(document):
    metadata = Metadata(document, read_sensors(document))
    return response_lines(metadata, metadata.sensors[0])


def assert_agrees_with_evalresp(document, within):
    metadata, count = Metadata(document, read_sensors(document)), 0
    for sensor in (each for each in metadata.sensors if each.nm_per_count):
        lines = response_lines(metadata, sensor)
        if (response := metadata.responses.entry_of(sensor).response).response_stages:
            wanted_hz = np.geomspace(0.002, 0.35, 30) * float(sensor.rate_hz)
            sign = -1 if any("polarity is reversed" in line for line in lines) else 1
            expected = sign * by_evalresp(response, wanted_hz)
            assert counts_per_nm(lines, wanted_hz) == pytest.approx(expected, rel=within, abs=0)
            calib, period_s = float(lines[0][27:42]), float(lines[0][43:50])
            assert 0.95 < calib * abs(counts_per_nm(lines, [1 / period_s])[0]) < 1.05
            count += 1
    assert count


@pytest.mark.parametrize(
    "name",
    [
        "yka_2012_okhotsk/stations.xml",
        "ktk_mor_1988_novaya_zemlya/stations.xml",
        "nnsn_nuclear_tests/CHI19952290059.xml",
    ],
)
def test_real_arrays_responses_are_those_of_evalresp(reference_data, name):
    assert_agrees_with_evalresp(obspy.read_inventory(reference_data / "arrays" / name), 1e-4)


@pytest.mark.parametrize(
    ("name", "within"),
    [("BW_GR_misc", 1e-3), ("DK.BSD..BHZ", 0.02), ("AU.MEEK", 0.02), ("IM_IL31__BHZ", 0.03)],
)
def test_filters_slow_channels_and_tables_are_those_of_evalresp(name, within):
    """All but the first need FAP2, whose phases are whole degrees."""
    (path,) = OBSPY.glob(f"core/**/data/{name}.xml")
    assert_agrees_with_evalresp(obspy.read_inventory(path), within)


def test_polynomials_in_hertz_and_nanometres_give_the_same_response():
    document = small_array(1)
    response = document[0][0][0].response
    sensor = response.response_stages[0]
    below = np.poly(np.array(sensor.poles) / math.tau).real[::-1]
    response.response_stages[0] = stationxml.CoefficientsTypeResponseStage(
        1, 1e-6, 15.0, "NM/S", "V", "ANALOG (HERTZ)", numerator=[0, 0, 1], denominator=list(below)
    )
    assert counts_per_nm(lines_of(document), HZ) == pytest.approx(by_evalresp(geophone(), HZ))


def test_a_reversal_is_left_to_the_angles_so_that_it_is_not_made_twice():
    document = small_array(1)
    response = document[0][0][0].response
    response.response_stages[1].stage_gain *= -1
    response.instrument_sensitivity.value *= -1
    assert read_sensors(document)[0].dip_deg == 90
    assert "polarity is reversed" in (lines := lines_of(document))[1]
    assert counts_per_nm(lines, HZ) == pytest.approx(by_evalresp(geophone(), HZ))


def test_stages_that_differ_from_the_sensitivity_are_made_to_agree_with_the_waveforms_calib():
    document = small_array(1)
    document[0][0][0].response.response_stages[0].stage_gain *= 1.2
    lines = lines_of(document)
    assert " (stage 1 is divided by 1.2, to agree with the sensitivity)" in lines
    assert float(lines[0][27:42]) == pytest.approx(NM_PER_COUNT)
    assert abs(counts_per_nm(lines, [1.0])[0]) == pytest.approx(1 / NM_PER_COUNT)


def test_no_shape_and_no_gain_is_invented():
    document = small_array(1)
    document[0][0][0].response.response_stages = []
    head, remark = lines_of(document)
    assert float(head[27:42]) == pytest.approx(1 / math.tau) and "no stages" in remark
    document[0][0][0].response = None
    with pytest.raises(InputError, match=r"XA\.A0\.\.BHZ: the metadata give no gain"):
        lines_of(document)


@pytest.fixture
def ask(tmp_path):
    """A0's gain doubles in 2020, and A1 has none."""
    document = small_array(2)
    (old,), change = document[0][0].channels, START.replace(year=2020)
    document[0][0].channels.append(new := copy.deepcopy(old))
    old.end_date = new.start_date = change
    new.response.instrument_sensitivity.value *= 2
    new.response.response_stages[1].stage_gain *= 2
    document[0][1][0].response = None
    document.write(tmp_path / "stations.xml", "STATIONXML")
    (config := tmp_path / "ndc.toml").write_text(
        '[[station]]\nname = "XARR"\nnetwork = "XA"\ninventory = "stations.xml"\n'
    )
    sources = Sources(load_settings(config, NdcSettings))

    def ask(*lines):
        reply = answer(sources, "\n".join(["BEGIN IMS2.0", "MSG_TYPE REQUEST", *lines, "STOP"]))
        return b"".join(reply.chunks).decode().splitlines()

    return ask


OLD = f"CAL2 A0    BHZ             {NM_PER_COUNT:15.8e}   1.000    40.00000 2015/01/01 00:00"
OLD += " 2020/01/01 00:00"
NEW = f"CAL2 A0    BHZ             {NM_PER_COUNT / 2:15.8e}   1.000    40.00000 2020/01/01 00:00"


@pytest.mark.parametrize(
    ("time", "wanted"),
    [
        ("TIME", [NEW]),
        ("TIME 2019/06/01 TO 2020/01/01", [OLD]),
        ("TIME 2019/06/01 TO 2020/01/01 00:01", [OLD, NEW]),
        ("TIME 2020/01/01 TO 2021/01/01", [NEW]),
    ],
)
def test_time_chooses_the_epochs_and_the_log_names_what_is_left_out(ask, time, wanted):
    lines = ask(time, "STA_LIST XARR", "RESPONSE")
    assert lines[3] == "DATA_TYPE RESPONSE IMS2.0"
    assert [line for line in lines if line.startswith("CAL2")] == wanted
    assert lines[-3] == "DATA_TYPE LOG IMS2.0"
    assert lines[-2].startswith(" No response for XA.A1..BHZ from 2015/01/01 00:00: the metadata")


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("STA_LIST NONE", "no channel here matches"),
        ("STA_LIST A1", "no gain to ground motion"),
        ("TIME 2001/01/01 TO 2002/01/01", "no epoch during TIME"),
    ],
)
def test_a_request_without_any_response_is_an_error(ask, setting, cause):
    lines = ask(setting, "RESPONSE")
    assert lines[3] == "DATA_TYPE ERROR_LOG IMS2.0" and cause in "".join(lines)


def test_gse20_is_answered_in_gse21_and_labelled_so(ask):
    assert ask("STA_LIST A0", "RESPONSE GSE2.0")[3:5] == ["DATA_TYPE RESPONSE GSE2.1", NEW]
