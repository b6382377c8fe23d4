"""The tap test: what it reads from first motions, and what it refuses to read."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from fieldkit.tap import first_motion
from fieldkit.tap.directions import TapDirection, parse_order
from fieldkit.tap.guide import TapGuide
from fieldkit.tap.sensor import choose_channels, describe_sensor
from fieldkit.tap.series import sort_recorded
from fieldkit.tap.wiring import judge_flat, judge_taps
from fieldkit.visit.logbook import Logbook
from sim.serving import shared_ground
from sim.tapping import SimulatedTap, tapped_recording
from station import InputError
from station.channels import ChannelId
from station.metadata.presets import Preset
from station.times import SECOND_NS
from tests.support.field_builders import write_blocks
from tests.support.inventories import START, small_array

CHANNELS = [ChannelId("XX", "A0", "", f"BH{code}") for code in "ZNE"]
UP, NORTH, EAST = RIGHT = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
ORDER = parse_order("down,north,east", 3)


def taps(order=ORDER, count=3, **how):
    """Each direction begins 20 s after the one before. The hand is a little askew."""
    return [
        SimulatedTap(
            round((10 + 20 * step + 2.03 * number) * SECOND_NS),
            tuple(part + 0.15 * (not part) for part in direction.vector),
            **how,
        )
        for step, direction in enumerate(order)
        for number in range(count)
    ]


def recorded(axes, given=None, channels=CHANNELS, **how):
    return tapped_recording(given or taps(), dict(zip(channels, axes, strict=True)), **how)


def judged(blocks, order=ORDER):
    sensor = describe_sensor(choose_channels(blocks, None), blocks, None, 0)
    found = first_motion.find_taps(blocks, sensor.channels, sensor.gains)
    return judge_taps(sensor, sort_recorded(found, order, 3))


def guided(blocks, late_s=0, wait_s=60):
    """Gives the samples a second at a time, and returns the verdicts and all that was said."""
    sensor = describe_sensor([block.channel for block in blocks], blocks, None, 0)
    guide, said = TapGuide(sensor, ORDER, 3, wait_s), []
    for second in range(len(blocks[0]) // int(blocks[0].rate_hz)):
        start_ns = blocks[0].start_ns + second * SECOND_NS
        if not guide.is_over:
            new = [block.between(start_ns, start_ns + SECOND_NS) for block in blocks]
            said += guide.take(new, second + late_s)
    return judge_taps(sensor, guide.series), said


def words(verdicts):
    return " ".join(each.verdict for each in verdicts)


def test_of_the_48_ways_to_wire_a_sensor_only_the_right_one_passes():
    sound = recorded(RIGHT)
    for rows in itertools.permutations(range(3)):
        for signs in itertools.product((1, -1), repeat=3):
            blocks = [
                replace(sound[row], channel=channel, samples=sign * sound[row].samples)
                for channel, row, sign in zip(CHANNELS, rows, signs, strict=True)
            ]
            for own, (verdict, row, sign) in enumerate(
                zip(judged(blocks), rows, signs, strict=True)
            ):
                assert verdict.axis @ RIGHT[row] * sign > 0.95
                assert verdict.is_faulty == (row != own or sign < 0)


@pytest.mark.parametrize(
    ("axes", "expected", "alternative"),
    [
        ((-UP, NORTH, EAST), "reversed normal normal", None),
        ((UP, -NORTH, EAST), "normal reversed normal", None),
        ((UP, EAST, NORTH), "normal swapped swapped", None),
        ((UP, -NORTH, -EAST), "normal reversed reversed", "turned by 180°"),
        ((UP, EAST, -NORTH), "normal misoriented misoriented", "swapped, and one"),
        ((UP, (0.7, 0.7, 0), (-0.7, 0.7, 0)), "normal undetermined undetermined", None),
        ((UP, (0.7, 0.7, 0), (0.7, -0.7, 0)), "normal miswired miswired", None),
    ],
)
def test_a_fault_is_named_with_any_other_that_looks_the_same(axes, expected, alternative):
    verdicts = judged(recorded(axes))
    assert words(verdicts) == expected
    assert (
        alternative in verdicts[1].alternatives[0] if alternative else not verdicts[1].alternatives
    )


@pytest.mark.parametrize("rate_hz", [40, 100, 250])
@pytest.mark.parametrize(("derivatives", "period_s"), [(2, 100), (1, 120), (1, 1), (1, 0.22)])
def test_the_sign_holds_for_any_sensor_and_rate(derivatives, period_s, rate_hz):
    given = taps(derivatives=derivatives, period_s=period_s, peak_counts=2e6)
    verdicts = judged(recorded((-UP, NORTH, EAST), given, rate_hz=rate_hz))
    assert words(verdicts) == "reversed normal normal"


def test_a_lifted_weight_and_pushes_from_the_other_sides_serve_too():
    order = parse_order("west, UP south", 3)
    given = [replace(e, is_held=e.towards[2] == 1) for e in taps(order, derivatives=1)]
    assert words(judged(recorded((UP, NORTH, -EAST), given), order)) == "normal normal reversed"


@pytest.mark.parametrize(
    ("how", "refusal"),
    [
        ({"contact_s": 1.0, "derivatives": 1, "peak_counts": 4e6}, first_motion.SLOW),
        ({"peak_counts": 25_000}, first_motion.WEAK),
        ({"peak_counts": 3e7}, first_motion.CLIPPED),
    ],
)
def test_a_tap_that_could_mislead_is_refused_with_its_cause(how, refusal):
    blocks = recorded(RIGHT, taps([TapDirection.NORTH], 1, **how))
    assert {each.refusal for each in first_motion.find_taps(blocks, CHANNELS, [1] * 3)} == {refusal}


@pytest.mark.parametrize("late_s", [0, -3_000_000, 7])
def test_the_guide_asks_in_turn_whatever_the_digitizers_clock_says(late_s):
    verdicts, said = guided(recorded((UP, -NORTH, EAST)), late_s)
    assert words(verdicts) == "normal reversed normal"
    assert [each for each in said if each[0].isdigit()] == [
        "1 of 3. Tap straight DOWN on top of the sensor, 3 times, 2 s apart.",
        "2 of 3. Tap the sensor's south side, towards the NORTH, 3 times, 2 s apart.",
        "3 of 3. Tap the sensor's west side, towards the EAST, 3 times, 2 s apart.",
    ]
    assert said.count("  Tap 3: BHN went -") == 1


def test_taps_beyond_the_third_do_not_count_for_the_next_direction():
    verdicts, said = guided(recorded(RIGHT, taps(count=6)))
    assert words(verdicts) == "normal normal normal" and "Not counted" not in "".join(said)


def test_the_vertical_is_judged_even_if_the_sides_cannot_be_reached():
    verdicts, _ = guided(recorded((-UP, NORTH, EAST), taps(ORDER[:1])), wait_s=10)
    assert words(verdicts) == "reversed undetermined undetermined"
    assert verdicts[1].explanation.startswith("None of the 3 taps north came.")


@pytest.mark.parametrize("peak_counts", [2e5, 3e7])
def test_the_vertical_is_not_judged_alone_after_a_tap_that_disagreed_or_failed(peak_counts):
    given = [taps(ORDER[:1], peak_counts=peak_counts)[0], *taps(ORDER[:2])[3:]]
    verdicts, _ = guided(recorded((NORTH, UP, EAST), given), wait_s=40)
    assert words(verdicts) == "undetermined undetermined undetermined"


def test_the_guide_says_so_when_it_has_felt_nothing():
    _, said = guided(recorded(RIGHT, taps(peak_counts=300)))
    assert said[1:] == ["  No tap has been felt yet. If you have tapped, tap harder."]


def test_a_horizontal_that_answers_the_first_taps_is_not_judged_alone():
    verdicts, _ = guided(recorded(RIGHT, taps(ORDER[1:2])), wait_s=10)
    assert words(verdicts) == "undetermined undetermined undetermined"


def test_earthquakes_are_not_taken_for_taps_and_do_not_fill_the_screen():
    start_ns = 1_800_000_000 * SECOND_NS
    blocks = shared_ground(Preset.SPITS.sensors(), start_ns).blocks(
        start_ns, start_ns + 300 * SECOND_NS
    )
    own = [next(b for b in blocks if b.channel == c) for c in choose_channels(blocks, "SPA0")]
    verdicts, said = guided(own, wait_s=300)
    assert words(verdicts) == "undetermined undetermined undetermined"
    assert any("earthquake" in each for each in said) and len(said) < 40


def test_a_locked_mass_is_named_before_anyone_taps():
    blocks = recorded(RIGHT)
    blocks[1] = replace(blocks[1], samples=np.full_like(blocks[1].samples, 7))
    sensor = describe_sensor(CHANNELS, blocks, None, 0)
    assert words(judge_flat(sensor, blocks)) == "undetermined dead undetermined"
    assert judge_flat(sensor, [each.between(0, SECOND_NS // 100) for each in blocks]) is None


def test_slow_data_is_refused():
    with pytest.raises(InputError, match="40 Hz or more"):
        choose_channels(recorded(RIGHT, rate_hz=20), None)


def test_a_recording_with_a_run_too_few_is_not_shared_out():
    with pytest.raises(InputError, match=r"must hold 3 runs of like taps .* but holds 2"):
        judged(recorded(RIGHT, taps(ORDER[1:])))


@pytest.mark.parametrize("text", ["down,north", "down,up,east", "down,north,left"])
def test_an_order_needs_each_axis_once(text):
    with pytest.raises(InputError, match="--order"):
        parse_order(text, 3)


def test_the_command_judges_a_recording_by_the_inventory(cli, tmp_path, logbook):
    blocks = [replace(b, start_ns=START.ns + 10**12) for b in recorded((-UP, NORTH, EAST))]
    file, xml = write_blocks(blocks, tmp_path / "taps.mseed"), tmp_path / "site.xml"
    small_array(1, ("BHZ", "BHN", "BHE")).write(str(xml), "STATIONXML")
    Logbook("engineer", is_at_site=True).start("")
    plot = tmp_path / "taps.png"
    printed = cli("check", "tap", file, "--inventory", xml, "--plot", plot, status=1).stdout
    assert "XX.A0..BHZ: REVERSED" in printed and plot.read_bytes().startswith(b"\x89PNG")
    cli("inventory", "reverse", xml, "A0.BHZ", "--from", START + 60)
    result = json.loads(cli("check", "tap", file, "--inventory", xml, "--json").stdout)
    assert [each["verdict"] for each in result["channels"]] == ["normal"] * 3
    assert result["channels"][0]["positive_towards"] == "down"
    _, first, second = Logbook("engineer", is_at_site=True).entries()
    assert [first.results[0].verdict, second.results[0].verdict] == ["mend this", "fine"]


def test_a_lone_reversed_vertical_is_found(cli, tmp_path):
    file = write_blocks(recorded([-UP], taps(ORDER[:1]), CHANNELS[:1]), tmp_path / "z.mseed")
    assert cli("check", "tap", file, status=1).stdout.startswith("XX.A0..BHZ: REVERSED")
