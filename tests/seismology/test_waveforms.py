import pickle

import numpy as np
import obspy
import pytest

from seismology.waveforms.files import read_rescaled, read_waveforms
from station.errors import InputError
from station.times import SECOND_NS


def trace(values, start_s=0, dtype=np.int32):
    header = {"network": "NO", "station": "A0", "channel": "BHZ", "sampling_rate": 40}
    return obspy.Trace(np.array(values, dtype), header | {"starttime": obspy.UTCDateTime(start_s)})


def save(path, *traces, file_format="MSEED"):
    path.parent.mkdir(parents=True, exist_ok=True)
    obspy.Stream(list(traces)).write(str(path), format=file_format)
    return path


def test_a_tree_of_files_is_joined_and_keeps_its_gap(tmp_path, caplog):
    save(tmp_path / "1970/NO/A0/BHZ.D/NO.A0..BHZ.D.1970.001", trace(range(40)))
    save(tmp_path / "next.sac", trace(range(40, 80), 1), file_format="SAC")
    save(tmp_path / "later", trace([7, 8], 5))
    (tmp_path / "notes.txt").write_text("cold today")
    blocks = read_waveforms([tmp_path])
    found = [(block.start_ns, block.rate_hz, block.samples.tolist()) for block in blocks]
    assert found == [(0, 40, list(range(80))), (5 * SECOND_NS, 40, [7, 8])]
    assert "notes.txt" in caplog.text


def test_a_name_is_not_a_pattern(tmp_path):
    save(tmp_path / "a1.mseed", trace([1]))
    (block,) = read_waveforms([save(tmp_path / "a[1].mseed", trace([2]))])
    assert block.samples.tolist() == [2]
    with pytest.raises(InputError, match="cannot be read"):
        read_waveforms([tmp_path / "*.mseed"])


def test_fractions_of_a_count_are_refused_or_rescaled(tmp_path):
    path = save(tmp_path / "velocity", trace([1e-9, -2e-9, 4e-9], dtype=np.float32))
    with pytest.raises(InputError, match="not whole"):
        read_waveforms([path])
    (block,), _ = read_rescaled([path])
    assert block.samples / block.samples[0] == pytest.approx([1, -2, 4])


def test_nan_is_a_gap(tmp_path):
    blocks = read_waveforms([save(tmp_path / "a", trace([1, np.nan, 3], dtype=np.float64))])
    assert [(b.start_ns, b.samples.tolist()) for b in blocks] == [(0, [1]), (50_000_000, [3])]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"no waveform" * 99, "not in a waveform format"),
        (pickle.dumps(obspy.Stream()), "pickle"),
    ],
    ids=["empty", "text", "pickle"],
)
def test_unusable_files_are_named(tmp_path, content, cause):
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(InputError, match=f"bad: .*{cause}"):
        read_waveforms([tmp_path / "bad"])


def test_empty_folder(tmp_path):
    with pytest.raises(InputError, match="no usable waveform"):
        read_waveforms([tmp_path])
