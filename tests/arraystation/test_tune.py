import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread
from obspy import UTCDateTime, read
from scipy.signal import welch

from arraystation.cli.common.configs import load_ndc
from ndc.processing.stored_array import ArrayPlan
from seismology.detection.detector import Detector
from station.metadata.writing import write_sensors
from station.times import SECOND_NS, iso
from tests.support.field_builders import write_blocks
from tests.support.plane_waves import RATE_HZ
from tests.support.tuned_stations import (
    NM_PER_COUNT,
    NOISE_COUNTS,
    SENSORS,
    START_NS,
    Teleseism,
    as_blocks,
    motion_with,
)

pytestmark = pytest.mark.slow

LINE_HZ, LENGTH_S = 2.78, 3600
EVENTS = {f"good{n}": Teleseism(100 + 240 * n, 20, (2, 6)) for n in range(6)} | {
    "clipped": Teleseism(1600, 60),
    "gappy": Teleseism(2200),
    "weak": Teleseism(2500, 0.1),
    "elsewhere": Teleseism(2800, 20, backazimuth_deg=270),
}


def with_line(motion):
    times_s = np.arange(motion.shape[1]) / RATE_HZ
    phases = np.random.default_rng(3).normal(0, 0.005, motion.shape).cumsum(axis=1)
    return motion + 2 * NOISE_COUNTS * np.sin(2 * np.pi * (LINE_HZ * times_s + phases))


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """An hour in an SDS archive. R5 is 12 dB too loud."""
    folder = tmp_path_factory.mktemp("tune")
    motion = with_line(motion_with(EVENTS.values(), LENGTH_S, levels=[1] * 5 + [4, 1, 1]))
    clipping = slice(1590 * RATE_HZ, 1620 * RATE_HZ)
    motion[:, clipping] = motion[:, clipping].clip(-500, 500)
    for row, block in enumerate(as_blocks(motion)):
        gap_ns = [START_NS + each * SECOND_NS for each in (2180, 2180 + 4 * (row % 2))]
        path = folder / f"sds/2021/XX/R{row}/BHZ.D/{block.channel}.D.2021.063"
        path.parent.mkdir(parents=True)
        write_blocks([block.between(0, gap_ns[0]), block.between(gap_ns[1], 2**62)], path)
    write_sensors(SENSORS, folder / "stations.xml", flat_to_acceleration=True)
    listed = EVENTS | {"twice": replace(EVENTS["good0"], onset_s=101), "later": Teleseism(9000)}
    rows = (f"{name},{iso(each.origin_ns)},0,50,10\n" for name, each in listed.items())
    (folder / "events.csv").write_text("id,time,latitude,longitude,depth_km\n" + "".join(rows))
    options = "--inventory", folder / "stations.xml", "--bulletin", folder / "events.csv"
    return folder, ("tune", folder / "sds", *options)


@pytest.fixture(scope="module")
def tuned(cli, inputs):
    folder, command = inputs
    result = cli(*command, "-o", folder / "out", "--json", "--plot", folder / "tuning.png")
    return json.loads(result.stdout)


def test_the_noise_has_its_true_level_its_line_and_its_outlier(tuned, inputs):
    noise = tuned["noise"]
    (peak,) = noise["peaks"]
    assert peak["frequency_hz"] == pytest.approx(LINE_HZ, abs=peak["width_hz"] / 2)
    assert noise["outliers"] == {"XX.R5..BHZ": noise["count"]}
    # The sensors are flat to acceleration, and their gain is that of displacement at 1 Hz.
    m_s2_per_count = NM_PER_COUNT * 1e-9 * (2 * np.pi) ** 2
    true_db = 10 * np.log10(NOISE_COUNTS**2 / (RATE_HZ / 2) * m_s2_per_count**2)
    assert np.median(noise["mean_db"]) - true_db == pytest.approx(0, abs=0.4)
    assert noise["suppression_above_2_hz_db"]["mean"] == pytest.approx(10 * np.log10(7), abs=0.2)
    assert imread(inputs[0] / "tuning.png").std() > 0.1


def test_each_unusable_event_is_named_with_its_reason(tuned):
    reasons = {
        "clipped": "clipped",
        "gappy": "gaps",
        "weak": "too weak",
        "elsewhere": "another direction",
        "twice": "that of event good0",
        "later": "no data",
    }
    assert tuned["events_left_out"].keys() == reasons.keys()
    for name, words in reasons.items():
        assert words in tuned["events_left_out"][name]
    assert [each["id"] for each in tuned["events"]] == [f"good{n}" for n in range(6)]


def test_the_band_avoids_the_line_and_other_ranges_keep_the_default(tuned):
    assert [each["count"] for each in tuned["ranges"]] == [0, 0, 6, 0]
    assert any(note.startswith("2-20° has 0 of the 5") for note in tuned["notes"])
    far = tuned["ranges"][2]
    assert far["band_hz"] == far["detection_band_hz"] == [4, 6]
    assert far["suppression_db"]["mean"] == pytest.approx(10 * np.log10(7), abs=0.4)
    assert far["ak135_signal_loss_db"]["mean"] == pytest.approx(0, abs=0.3)
    weights = [each["weighted_beam"]["weights"] for each in tuned["events"]]
    assert np.mean([w["XX.R5..BHZ"] / w["XX.R0..BHZ"] for w in weights]) == pytest.approx(
        1 / 16, abs=0.03
    )


def test_the_ndc_reads_both_files_as_they_are_and_keeps_every_default_beam(tuned, inputs):
    (station,) = load_ndc(inputs[0] / "out/station.toml").stations
    assert (station.name, station.network, station.inventory.name) == ("R", "XX", "stations.xml")
    (band,) = station.threshold_band
    assert (band.distance_deg, band.band_hz) == ((20, 60), (4, 6))
    assert any("all come from one side" in each for each in tuned["notes"])
    assert band.signal_loss_db == pytest.approx(0, abs=0.3)

    def layout(beams):
        return {
            (b.name, b.band, b.sensors, round(b.slowness_s_km, 4), b.backazimuth_deg) for b in beams
        }

    assert layout(ArrayPlan.read(station).recipe.beams) > layout(Detector(SENSORS).recipe.beams)


def test_the_tuned_band_lowers_the_threshold_in_noise_and_not_at_an_event(cli, tuned, inputs):
    folder = inputs[0]
    command = "threshold", folder / "sds", "--inventory", folder / "stations.xml", "--json"

    def limits(*more):
        span = "--start", iso(EVENTS["good0"].origin_ns), "--end", iso(EVENTS["good5"].origin_ns)
        steps = json.loads(cli(*command, "--target", "0,50", *span, *more).stdout)["thresholds"]
        return np.array([each["magnitude"] for each in steps])

    usual, own = limits(), limits("--bands", folder / "out/station.toml")
    assert np.mean(own[::240] - usual[::240]) == pytest.approx(0, abs=0.1)
    assert np.median(own) < np.median(usual) - 0.4


def test_detect_finds_weaker_p_with_the_recipe_and_still_an_s_from_behind(cli, tuned, inputs):
    waves = [Teleseism(100 + 60 * n, 1.7, (2, 6)) for n in range(20)]
    waves.append(Teleseism(1300, 6, (1, 2), 0.25, 250))
    motion = with_line(motion_with(waves, 1350, seed=2, levels=[1] * 5 + [4, 1, 1]))
    data = write_blocks(as_blocks(motion), inputs[0] / "other.mseed")
    command = "detect", data, "--inventory", inputs[0] / "stations.xml", "--json"
    counts = []
    for options in [(), ("--recipe", tuned["recipe"])]:
        found = json.loads(cli(*command, *options).stdout)["detections"]
        assert found[-1]["phase"] == "S"
        assert found[-1]["backazimuth_deg"] == pytest.approx(250, abs=10)
        counts.append(sum(each["time"][17:19] in ("39", "40", "41") for each in found[:-1]))
    assert counts[1] >= counts[0] + 5


def test_a_recipe_does_without_the_sites_that_had_no_data(cli, inputs, tmp_path):
    files = sorted(inputs[0].glob("sds/*/*/R[0-3]/*/*"))
    result = cli("tune", *files, *inputs[1][2:], "-o", tmp_path, "--end", "2021-03-04T05:26")
    assert "sites R4, R5, R6, R7 have no data" in result.stderr
    (station,) = load_ndc(tmp_path / "station.toml").stations
    named = {site for beam in ArrayPlan.read(station).recipe.beams for site in beam.sensors.split()}
    assert named == {"R0", "R1", "R2", "R3"}


def test_the_text_names_the_line_and_an_edited_recipe_is_kept(cli, inputs, tmp_path):
    (tmp_path / "beams.csv").write_text("mine")
    result = cli(
        *inputs[1],
        "-o",
        tmp_path,
        "--station",
        "RING",
        "--distances",
        "30,90",
        "--end",
        "2021-03-04T05:26",
    )
    assert "a peak at 2.7" in result.stdout
    assert "30-90°, 6 events:\n  the SNR is best at 4-6 Hz" in result.stdout
    assert (tmp_path / "beams.1.csv").read_text() == "mine"
    assert load_ndc(tmp_path / "station.toml").stations[0].name == "RING"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--distances", "20,2"], "must be rising degrees"),
        (["--distances", "0,nan"], "must be rising degrees"),
        (["--false-alarms-per-day", "0"], "from 1 to 2000"),
        (["--station", "a b"], "--station"),
        (["-o", "no/such/folder"], "is not a folder"),
        (["--start", "2022-01-01"], "no seismometer's data"),
        (["--end", "2021-03-04T05:01:00"], "neither a usable event nor two quiet minutes"),
    ],
)
def test_unusable_input(cli, inputs, options, words):
    assert words in cli(*inputs[1], *options, status=2).stderr


def test_the_line_and_the_gain_of_a_real_array(cli, reference_data, tmp_path):
    folder, bulletin = reference_data / "arrays/yka_2012_okhotsk", tmp_path / "events.csv"
    event = json.loads((folder / "truth.json").read_text())["published"]["event"]
    keys = ["time", "latitude", "longitude", "depth_km"]
    bulletin.write_text(f"{','.join(keys)}\n{','.join(str(event[key]) for key in keys)}\n")
    options = "--inventory", folder / "stations.xml", "--bulletin", bulletin, "-o", tmp_path
    span = "--start", "2012-08-14T02:58:00", "--end", "2012-08-14T03:10:00"
    found = json.loads(cli("tune", folder / "waveforms.mseed", *options, *span, "--json").stdout)
    (p,) = found["events"]
    assert (p["distance_deg"], p["backazimuth_deg"]) == pytest.approx((51.6, 305.6), abs=0.2)
    assert p["suppression_db"] == pytest.approx(10 * np.log10(18), abs=1.5)
    assert found["threshold_bands"] == []

    quiet = read(folder / "waveforms.mseed", endtime=UTCDateTime("2012-08-14T03:07"))
    hz, powers = welch(np.array([trace.data[-9600:] for trace in quiet]), 20, nperseg=800)
    line_hz = hz[hz > 3][np.log(powers).mean(axis=0)[hz > 3].argmax()]
    tallest = max(found["noise"]["peaks"], key=lambda each: each["height_db"]["mean"])
    assert tallest["frequency_hz"] == pytest.approx(line_hz, abs=0.03)
