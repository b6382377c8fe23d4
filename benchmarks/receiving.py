"""The CPU time to verify, store, decode and archive SPITS frames, over that of verifying them.

python -m benchmarks.receiving
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils

from benchmarks.measuring import spits_noise
from ndc.archive.archiver import Archiver
from ndc.receiver.core import Ndc
from ndc.receiver.numbers import Provider
from ndc.settings import NdcSettings
from ndc.workers.restarting import RestartingTask
from station.cd11.data import DataBody, build_data_frame
from station.cd11.frame import Frame, FrameSplitter
from station.cd11.subframe import Subframe
from station.cd11.trust import Trust
from station.keys.certificates import generate_key
from station.keys.key_folder import KeyFolder
from station.keys.ring import KeyRing
from station.runtime.disk import Disk
from station.times import SECOND_NS

_FRAMES = 360
_ROUNDS = 5
_FRAME_NS = 10 * SECOND_NS
_START_NS = 1_700_000_000 * SECOND_NS


def _frames(keys: KeyRing) -> list[Frame]:
    noise, frames = spits_noise(), []
    for number in range(_FRAMES):
        start_ns = _START_NS + number * _FRAME_NS
        blocks = noise.blocks(start_ns, start_ns + _FRAME_NS)
        subframes = [Subframe.build(block, keys.station_key) for block in blocks]
        frames.append(
            build_data_frame("SPITS", number, start_ns, _FRAME_NS, subframes, keys.station_key)
        )
    return frames


def _bare_verification(frames: list[Frame], certificate: Path) -> Callable[[], None]:
    """Only the library's own call is timed."""
    key = x509.load_pem_x509_certificate(certificate.read_bytes()).public_key()
    algorithm = ec.ECDSA(hashes.SHA256())
    signed = [(frame.signature, frame.signed_bytes) for frame in frames]
    for frame in frames:
        signed += [
            (s.signature, next(s.signed_forms())) for s in DataBody.decode(frame.body).readable()
        ]
    pairs = [
        (utils.encode_dss_signature(int.from_bytes(rs[:32]), int.from_bytes(rs[32:])), data)
        for rs, data in signed
    ]

    def verify() -> None:
        for signature, data in pairs:
            key.verify(signature, data, algorithm)

    return verify


def _receive(frames: list[Frame], trust: Trust, at_once: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        table = {"station": [{"name": "SPITS", "network": "NO"}]}
        settings = NdcSettings.model_validate(table, context={"folder": Path(folder)})
        ndc, splitter = Ndc(settings, trust, Disk(), time.time_ns), FrameSplitter()
        provider = Provider()
        archive = RestartingTask(
            "archive", partial(Archiver, settings, settings.stations[0], Disk())
        )
        for first in range(0, len(frames), at_once):
            now_ns = first // at_once * (_FRAME_NS if at_once == 1 else SECOND_NS)
            for sent in frames[first : first + at_once]:
                for frame in splitter.feed(sent.raw):
                    ndc.intakes["SPITS"].take(frame, provider)
            ndc.step(now_ns)
            archive.step(now_ns)
        while archive.step(now_ns, flush=True):
            pass
        if archive.status().samples_archived != len(frames) * 21 * 800:
            raise SystemExit("not all samples were archived")


def _cpu_s(work: Callable[[], None]) -> float:
    before_s = time.process_time()
    work()
    return time.process_time() - before_s


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        generate_key("SPITS", "SPITS", folder, folder)
        frames, trust = _frames(KeyFolder(folder, "SPITS").ring()), Trust.load(folder)
        bare = _bare_verification(frames, next(folder.glob("*.pem")))
    for title, at_once in [("live, one frame to a sync", 1), ("back-fill, 20 to a sync", 20)]:
        work = partial(_receive, frames, trust, at_once)
        rounds = [(_cpu_s(work), _cpu_s(bare)) for _ in range(_ROUNDS)]
        ratio = statistics.median(ours / theirs for ours, theirs in rounds)
        ours_ms = statistics.median(ours for ours, _ in rounds) / _FRAMES * 1000
        print(f"{title}: {ratio:.2f} times bare verification ({ours_ms:.1f} ms a frame)")


if __name__ == "__main__":
    main()
