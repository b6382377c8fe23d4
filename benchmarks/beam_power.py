"""How often noise passes for a wave in beam power, and how often a peak's errors hold the truth.

python -m benchmarks.beam_power
"""

import numpy as np
import scipy

from benchmarks.measuring import reference_data
from ndc.review.setup import RecordedFiles
from seismology.arrays.beam_power import FALSE_ALARM_SHARE, SiteTraces, beam_power
from seismology.arrays.steering import delays_s, slowness_vector
from seismology.responses import Responses
from seismology.review.array_power import station_beam_power
from seismology.review.samples import SampleCache
from seismology.review.stations import ReviewStations
from seismology.waveforms.passband import Passband
from seismology.waveforms.recording import Recording
from station.metadata.inventory import read_sensors
from station.times import SECOND_NS, parse_time_ns

RATE_HZ, BAND_HZ, SLOWNESS_S_KM, BACKAZIMUTH_DEG = 20, (1, 3), 0.08, 130
QUIET = {
    "ilar_2017_dprk": "2017-09-03T05:10:00",
    "yka_2012_okhotsk": "2012-08-14T02:35:00",
}


def simulated_peaks(sites: int, radius_km: float, size: float, seconds: int, seed: int) -> list:
    """The peaks of a steady plane wave that has `size` times the RMS of each site's noise."""
    random, count = np.random.default_rng(seed), (seconds + 40) * RATE_HZ
    offsets_km = random.uniform(-radius_km, radius_km, (sites, 3)) * [1, 1, 0]
    offsets_km -= offsets_km.mean(axis=0)
    delays = delays_s(offsets_km, np.array(slowness_vector(SLOWNESS_S_KM, BACKAZIMUTH_DEG)))
    phasors = np.exp(-2j * np.pi * np.outer(delays, np.fft.rfftfreq(count, 1 / RATE_HZ)))
    motion = size * np.fft.irfft(np.fft.rfft(random.standard_normal(count)) * phasors)
    motion += random.standard_normal(motion.shape)
    sections = scipy.signal.butter(4, BAND_HZ, "bandpass", output="sos", fs=RATE_HZ)
    values = scipy.signal.sosfilt(sections, motion)
    traces = SiteTraces(values, np.full(sites, -20.0), 0, RATE_HZ, offsets_km, BAND_HZ)
    return beam_power(traces, seconds, 0, 2, 0.4).peaks


def share_inside(peaks: list) -> float:
    """The share of slownesses and back-azimuths that lie within two errors of the truth."""
    offs = [abs(p.slowness_s_km - SLOWNESS_S_KM) / p.slowness_error_s_km for p in peaks]
    offs += [abs(p.backazimuth_deg - BACKAZIMUTH_DEG) / p.backazimuth_error_deg for p in peaks]
    return float(np.mean(np.array(offs) < 2))


def main() -> None:
    for sites, radius_km in (6, 1), (9, 2), (18, 5):
        noise, wave = (
            [p for seed in range(5) for p in simulated_peaks(sites, radius_km, size, 200, seed)]
            for size in (0, 1.5)
        )
        coherent = np.mean([each.chance < FALSE_ALARM_SHARE for each in noise])
        clear = [each for each in wave if each.chance < FALSE_ALARM_SHARE and not each.doubt]
        print(
            f"{sites} sites: {coherent:.1%} of {len(noise)} seconds of noise are coherent; "
            f"{share_inside(clear):.0%} of {len(clear)} peaks are within two errors"
        )
    for name, time in QUIET.items():
        folder, start_ns = reference_data() / "arrays" / name, parse_time_ns(time)
        recording, xml = Recording.open([folder / "waveforms.mseed"]), folder / "stations.xml"
        files = RecordedFiles(recording, read_sensors(xml), Responses(xml), {})
        station, span = ReviewStations([files], start_ns).whole[0], 300 * SECOND_NS
        found = station_beam_power(
            station, SampleCache(), (start_ns, start_ns + span), Passband(1, 3)
        )
        above = sum(each.is_above_noise for each in found.peaks)
        print(f"{name}: {above} of {len(found.peaks)} quiet seconds stand above the noise")


if __name__ == "__main__":
    main()
