"""How the bulletin does on real recordings and readings, against what others have published.

python -m benchmarks.real_data
"""

from pathlib import Path

import obspy

import arraystation
from benchmarks import nuclear_tests
from benchmarks.first_arrivals import first_arrival_figures
from benchmarks.measuring import reference_data
from benchmarks.nuclear_tests import offset
from benchmarks.spits_directions import second_half_score
from seismology.bulletins.comparison import compare_events
from seismology.bulletins.reading import read_bulletin

# The published origins, as in each folder's truth.json.
_RECORDINGS = [
    ("ilar_2017_dprk", "", "2017-09-03T03:30:01", 41.3013, 129.0741),
    ("yka_2012_okhotsk", "", "2012-08-14T02:59:38", 49.8, 145.064),
    ("ktk_mor_1988_novaya_zemlya", "", "1988-12-04T05:19:53", 73.387, 54.998),
    ("kev_2007_hukkakero", "H01.mseed", "2007-08-15T08:00:00", 67.935, 25.834),
    ("kev_2007_hukkakero", "H02.mseed", "2007-08-15T12:00:00", 67.935, 25.834),
    ("noa_2021_bitdalsvatnet", "window_1740.mseed", "2021-01-05T17:41:42", 59.822, 7.898),
]
_CAUCASUS = Path(obspy.__file__).parent / "io/iaspei/tests/data/19670130012028.isf"
_IASPEI_PLACE = 41.0502, 44.2685
_INFRASOUND = obspy.UTCDateTime("2012-04-09T18:07:05"), 318.2, 371


def caucasus(data: Path) -> tuple[float, bool, float]:
    """The distance from the reference place, whether the ellipse holds it, and its semi-axis."""
    (event,) = arraystation.locate(_CAUCASUS, data / "arrays/css_bulletin_2010/stations.csv")
    return *offset(event, *_IASPEI_PLACE), event.ellipse.semi_major_km


def infrasound(data: Path) -> tuple[float, float, int]:
    """How far off the signal's direction and speed are, and how many detections there are."""
    folder, (time, backazimuth_deg, speed_m_s) = data / "arrays/brp_2012_infrasound", _INFRASOUND
    found = arraystation.detect(folder, folder / "stations.xml")
    signal = min(found, key=lambda each: abs(each.time - time))
    off_m_s = 1000 / signal.slowness_s_km - speed_m_s
    return signal.backazimuth_deg - backazimuth_deg, off_m_s, len(found)


def _recordings(data: Path) -> None:
    for name, file, time, *place in _RECORDINGS:
        folder = data / "arrays" / name
        events = arraystation.find_events(folder / file, folder / "stations.xml")
        event = min(events, key=lambda each: abs(each.time - obspy.UTCDateTime(time)))
        off_km, is_inside = offset(event, *place)
        depth = "fixed" if event.depth_fixed else f"± {event.depth_error_km:.0f} km"
        sizes = ", ".join(f"{each.type} {each.value:.1f}" for each in event.magnitudes)
        print(
            f"{name} {file}: {off_km:.0f} km off, {'inside' if is_inside else 'OUTSIDE'} "
            f"{event.ellipse.semi_major_km:.0f} km, depth {event.depth_km:.0f} km {depth}; "
            f"{sizes or 'no magnitude'}"
        )


def _reviewed_bulletin(data: Path) -> None:
    folder = data / "arrays/css_bulletin_2010"
    events = arraystation.locate(folder, folder / "stations.csv")
    result = compare_events(events._details, theirs := read_bulletin(folder))
    print(
        f"Reviewed bulletin, from its picks: {len(result.matched)} of {len(theirs)} matched, a "
        f"median {result.median_distance_km:.0f} km apart, "
        f"{sum(bool(each.is_inside) for each in result.matched)} inside our ellipse"
    )


def main() -> None:
    data = reference_data()
    tests = nuclear_tests.outcomes(data / "arrays/nnsn_nuclear_tests")
    print(f"Nuclear tests: {nuclear_tests.summary(tests)}")
    off_km, is_inside, semi_major_km = caucasus(data)
    print(
        f"Caucasus: {off_km:.1f} km off, {'inside' if is_inside else 'OUTSIDE'} {semi_major_km} km"
    )
    score = second_half_score(data)
    print(
        f"SPITS directions, second half: {score.inside_after_percent} % of {score.count} in the "
        f"90 % region; a median {score.misfit_before_s_km} s/km off without the table, and "
        f"{score.misfit_after_s_km} with it"
    )
    off_deg, off_m_s, count = infrasound(data)
    print(f"Infrasound: {off_deg:+.1f}° and {off_m_s:+.0f} m/s off; detections: {count}")
    _recordings(data)
    _reviewed_bulletin(data)
    print(f"First arrivals on ILAR's noise: {first_arrival_figures('ilar_2017_dprk')}")


if __name__ == "__main__":
    main()
