import pytest

from ndc.errors import Refusal
from ndc.serving.autodrm.calibration import CalibrationRequest, confirmation
from ndc.serving.autodrm.request import parse
from station.metadata.spits import spits_sensors

MESSAGE = """BEGIN IMS2.0
MSG_TYPE COMMAND_REQUEST
MSG_ID 77 IDC
START_TIME 2030/01/01 00:00:00
STA_LIST A0, A1
CHAN_LIST BH*
SENSOR YES
CALIB_PARAM 90
CALIBRATE_START
STOP
"""


@pytest.mark.parametrize(
    "text", [MESSAGE, MESSAGE.replace("\n", "\r\n"), f"\ufeff{MESSAGE.lower()}"]
)
def test_a_request_is_read_however_it_was_saved(text):
    request = CalibrationRequest.parse(text)
    assert (request.action, request.minutes, request.start_ns) == ("random", 2, 1893456000 * 10**9)
    assert [each.upper() for each in request.sites] == ["A0", "A1"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MESSAGE * 2, "2 lines that say BEGIN"),
        (MESSAGE.replace("STOP", "CALIBRATE_START\nSTOP"), "more than one calibration"),
        (MESSAGE.replace("YES", "NO"), "only SENSOR YES"),
        (MESSAGE.replace("90", "90 1.5"), "must be one number"),
        (MESSAGE.replace("SENSOR YES", "SENSOR YES\nAMPLITUDE 5"), "is no line of a calibration"),
        (MESSAGE.replace("START_TIME", "% START_TIME"), "no START_TIME"),
        (MESSAGE.replace("STOP", ""), "no STOP line"),
    ],
)
def test_what_cannot_be_done_as_asked_is_refused(text, cause):
    with pytest.raises(Refusal, match=cause):
        CalibrationRequest.parse(text)


def test_each_site_is_confirmed_with_its_own_channels_and_start():
    starts_ns = {"SPA0": 0, "SPA1": 0, "SPA2": 0, "SPA3": 60 * 10**9}
    text = confirmation("NDC", CalibrationRequest.parse(MESSAGE), spits_sensors(), starts_ns)
    assert " ".join(text.splitlines()[4:-1]).split(" CALIBRATE_CONFIRM")[:-1] == [
        "STA_LIST SPA0 CHAN_LIST HHE,HHN,HHZ START_TIME 1970/01/01 00:00:00",
        " STA_LIST SPA1,SPA2 CHAN_LIST HHZ START_TIME 1970/01/01 00:00:00",
        " STA_LIST SPA3 CHAN_LIST HHZ START_TIME 1970/01/01 00:01:00",
    ]


def test_autodrm_does_not_take_it():
    request = parse(MESSAGE)
    assert not request.products and "accepted by this NDC's operator" in str(request.errors[2])
