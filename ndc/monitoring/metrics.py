"""The NDC's Prometheus metrics."""

from collections.abc import Mapping

from ndc.monitoring.snapshot import Snapshot
from ndc.status import StationStatus
from ndc_link.metrics import SHARED_MEANINGS, add_store
from station.runtime.metrics import Metrics
from station.times import SECOND_NS, parse_time_ns

_MEANINGS = SHARED_MEANINGS | {
    "station_up": "Whether a station is connected, and has not fallen silent on that connection.",
    "station_condition": "Each check of the overview: 0 good, 1 not known, 2 warning, 3 fault.",
    "site_condition": "The worst that is found at a site, on the same scale.",
    "channel_silent_seconds": "The time since a channel's data arrived, or since the start.",
    "commands_open": "Commands to a station whose outcome has yet to come.",
    "station_silent_seconds": "The time since a station's waveform data last arrived.",
    "station_delay_seconds": "The newest frame's age when it arrived.",
    "station_availability_ratio": "The share of the last day's data that is here, by channel.",
    "backfill_frames": "Frames that a station holds and the NDC does not.",
    "held_back_frames": "Frames with data that could not be verified.",
    "frames_total": "Frames received since the start, by verdict.",
    "subframes_total": "Subframes received since the start, by verdict.",
    "certificate_left_seconds": "Until the first of a station's holders has no certificate.",
    "site_flag": "A status bit that is set at a site.",
    "samples_archived_total": "Samples added to the archive.",
    "detections_total": "Detections added to the catalogue.",
    "detector_lag_seconds": "How far the detector is behind a station's newest frame.",
    "disk_free_bytes": "The room on the disks of the frame stores and of the archive.",
    "disk_condition": "The check of the NDC's disks, on the scale of a station's checks.",
    "threshold_condition": "The check of a watched site's limit, on the same scale.",
    "threshold_magnitude": "The median of a watched site's limit, over the time of its alarm.",
    "outbox_waiting_messages": "Alerts and alarms that a destination has not taken.",
    "seedlink_clients": "Open SeedLink connections.",
    "seedlink_sent_bytes_total": "Bytes sent to SeedLink clients.",
    "seedlink_refused_total": "SeedLink connections refused for being too many.",
    "http_requests_total": "HTTP requests, by service and status.",
}


def ndc_metrics(
    snapshot: Snapshot, seedlink: Mapping[str, int], requests: Mapping[tuple[str, int], int]
) -> str:
    """Return a snapshot, with the counts of SeedLink and HTTP, in Prometheus's text format."""
    metrics = Metrics(_MEANINGS)
    metrics.add_problems(snapshot.status, station="", part="ndc")
    metrics.add_problems(snapshot.status.events, station="", part="events")
    metrics.add_problems(snapshot.status.threshold, station="", part="threshold")
    metrics.add_problems(snapshot.status.sensors, station="", part="sensors")
    for name, state in snapshot.watched.items():
        metrics.add("threshold_condition", state.finding.level, site=name)
        metrics.add("threshold_magnitude", state.magnitude, site=name)
    for status in snapshot.status.stations:
        _add_station(metrics, status)
    for condition in snapshot.conditions:
        metrics.add("station_silent_seconds", condition.silent_s, station=condition.name)
        for check, finding in condition.findings.items():
            metrics.add("station_condition", finding.level, station=condition.name, check=check)
        for site, finding in condition.sites.items():
            metrics.add("site_condition", finding.level, station=condition.name, site=site)
        for site, flags in condition.flags.items():
            for flag in flags:
                metrics.add("site_flag", 1, station=condition.name, site=site, flag=flag)
        for channel, each in condition.channels.items():
            labels = {"station": condition.name, "channel": str(channel)}
            metrics.add("channel_silent_seconds", round(each.quiet_s, 1), **labels)
    metrics.add("disk_condition", snapshot.disk.level)
    for name, percent in snapshot.day_percents.items():
        metrics.add("station_availability_ratio", percent / 100, station=name)
    for disk, size_bytes in snapshot.free_bytes.items():
        metrics.add("disk_free_bytes", size_bytes, disk=disk)
    for sender in snapshot.status.alerts:
        metrics.add("outbox_waiting_messages", sender.waiting, destination=sender.name)
    for name, value in seedlink.items():
        metrics.add(f"seedlink_{name}", value)
    for (service, code), count in requests.items():
        metrics.add("http_requests_total", count, service=service, status=str(code))
    return metrics.text()


def _add_station(metrics: Metrics, status: StationStatus) -> None:
    name, archive, detector = status.name, status.archive, status.detector
    lag_s = None
    if status.latest_time and detector and detector.latest_time:
        newest_ns = parse_time_ns(status.latest_time, clamp=True)
        lag_s = (newest_ns - parse_time_ns(detector.latest_time, clamp=True)) / SECOND_NS
    for metric, value in {
        "station_up": status.connected and status.link != "silent",
        "station_delay_seconds": status.delay_s,
        "backfill_frames": status.frames_to_come,
        "commands_open": status.commands_open,
        "held_back_frames": status.frames_held_back,
        "certificate_left_seconds": status.certificate_expires_s,
        "samples_archived_total": archive.samples_archived if archive else None,
        "detections_total": detector.detections if detector else None,
        "detector_lag_seconds": lag_s,
    }.items():
        metrics.add(metric, value, station=name)
    for part, counts in [("frames", status.frames), ("subframes", status.subframes)]:
        for verdict, count in counts.items():
            metrics.add(f"{part}_total", count, station=name, verdict=verdict)
    for part, each in [("intake", status), *status.tasks.items()]:
        metrics.add_problems(each, station=name, part=part)
    add_store(metrics, name, status.store, status.destinations)
