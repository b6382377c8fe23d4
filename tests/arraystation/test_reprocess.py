"""One archive across midnight: whole, in frames, and in pieces."""

import json

import obspy
import pytest

from seismology.detection.detector import Detector
from sim.ground import GroundMotion
from station.metadata.writing import write_sensors
from tests.support.field_builders import write_blocks
from tests.support.reprocessing import EVENTS, SENSORS, archive, at, reprocess


@pytest.fixture(scope="module")
def ground():
    return GroundMotion(SENSORS, 5, EVENTS).blocks(at(-1800), at(1800))


@pytest.fixture(scope="module")
def folder(tmp_path_factory, ground):
    folder = tmp_path_factory.mktemp("reprocess")
    write_sensors(SENSORS, folder / "stations.xml")
    archive(folder / "sds", ground)
    return folder


@pytest.fixture(scope="module")
def whole(cli, folder):
    result = cli("detect", folder / "sds", "--inventory", folder / "stations.xml", "--json")
    found = json.loads(result.stdout)["detections"]
    assert [each["phase"] for each in found] == ["P", "S"] * 3
    return found


@pytest.mark.slow
def test_frames_of_ten_seconds_agree_with_the_whole(ground, whole):
    detector, found = Detector(SENSORS), []
    for start_s in range(-1800, 1800, 10):
        frame = [block.between(at(start_s), at(start_s + 10)) for block in ground]
        found += detector.feed(frame, at(start_s + 10))
    assert [each.as_json() | {"array": whole[0]["array"]} for each in found] == whole


@pytest.mark.slow
def test_a_second_run_does_only_what_is_new(cli, folder, whole, tmp_path):
    options = folder / "sds", tmp_path, "--inventory", folder / "stations.xml", "--jobs"
    assert reprocess(cli, *options, 2, "--end", "2024-10-04")["pieces_run"] == 2
    result = reprocess(cli, *options, 1)
    assert (result["pieces"], result["pieces_run"], result["detections"]) == (4, 2, whole)
    assert len((tmp_path / "detections.csv").read_text().splitlines()) == 7
    assert "another recipe" in reprocess(cli, *options, 1, "--recipe", "spits-1992", status=2)


def test_correlation_in_pieces_takes_up_back_fill(cli, ground, tmp_path):
    (templates := tmp_path / "templates").mkdir()
    write_blocks([block.between(at(-2), at(25)) for block in ground], templates / "mine.mseed")
    (templates / "templates.csv").write_text("file,low_hz,high_hz,magnitude\nmine.mseed,2,8,2.5\n")
    options = tmp_path / "sds", tmp_path / "out", "--templates", templates, "--jobs", 1
    archive(tmp_path / "sds", [block.between(at(-300), at(-60)) for block in ground])
    assert reprocess(cli, *options)["detections"] == []
    archive(tmp_path / "sds", [block.between(at(-60), at(300)) for block in ground])
    (found,) = reprocess(cli, *options)["detections"]
    assert (found["time"], found["magnitude"]) == ("2024-10-03T23:59:58.000000Z", 2.5)


@pytest.mark.slow
def test_a_template_or_a_file_that_is_replaced_by_one_of_the_same_size_is_noticed(
    cli, ground, tmp_path
):
    (templates := tmp_path / "templates").mkdir()
    (templates / "templates.csv").write_text("file,low_hz,high_hz\nmine.mseed,2,8\n")
    (data := tmp_path / "data").mkdir()

    def write(path, start_s, end_s, sign=1):
        write_blocks([block.between(at(start_s), at(end_s)) for block in ground], path)
        stream = obspy.read(path)
        for trace in stream:
            trace.data *= sign
        stream.write(path, "MSEED", encoding="INT32")

    def times_found():
        result = reprocess(cli, data, tmp_path / "out", "--templates", templates, "--jobs", 1)
        return [each["time"][11:19] for each in result["detections"] if each["coefficient"] > 0.99]

    write(data / "all.mseed", -300, 300)
    write(templates / "mine.mseed", -2, 25)
    assert times_found() == ["23:59:58"]
    write(templates / "mine.mseed", 10, 37)
    assert times_found() == ["00:00:10"]
    write(data / "all.mseed", -300, 300, sign=-1)
    assert times_found() == []


@pytest.mark.slow
def test_pieces_of_beams_that_the_first_release_saved_are_kept(cli, folder, whole, tmp_path):
    options = folder / "sds", tmp_path, "--inventory", folder / "stations.xml", "--jobs", 1
    reprocess(cli, *options)
    for path in tmp_path.glob("pieces/*.json"):
        saved = json.loads(path.read_text())
        del saved["contents"]
        path.write_text(json.dumps(saved))
    result = reprocess(cli, *options)
    assert (result["pieces_run"], result["detections"]) == (0, whole)
