"""Judging a station's signatures and certificates."""

from collections.abc import Mapping

from ndc.health import NOT_KNOWN, HealthFinding, Level, duration
from ndc.settings import StationSettings
from ndc.status import StationStatus
from station.cd11.verdicts import Verdict

_RECENT_S = 600


def lately_unverified(status: StationStatus) -> list[Verdict]:
    """List the ways in which data has failed verification in the last ten minutes."""
    ages_s = status.last_unverified_s
    return [verdict for verdict in Verdict if ages_s.get(verdict, _RECENT_S) < _RECENT_S]


def doubts(station: StationSettings, status: StationStatus) -> dict[Verdict, HealthFinding]:
    """Return a finding for each way to fail verification, above good only if better is expected."""
    nothing = HealthFinding(Level.GOOD, "none lately") if status.latest_time else NOT_KNOWN
    found = dict.fromkeys(Verdict, nothing)
    del found[Verdict.VERIFIED]
    for verdict in lately_unverified(status):
        if not station.accepts(verdict):
            found[verdict] = HealthFinding(Level.FAULT, verdict.words)
        elif status.certificate_expires_s is not None:
            # Its data is taken regardless, but whoever has a certificate is meant to sign.
            found[verdict] = HealthFinding(Level.WARNING, f"{verdict.words}, accepted")
    return found


def signatures(
    status: StationStatus, by_verdict: Mapping[Verdict, HealthFinding], is_arriving: bool
) -> HealthFinding:
    """Put the doubts and the frames that are held back into one finding."""
    found = [each for each in by_verdict.values() if each.level >= Level.WARNING]
    if count := status.frames_held_back:
        found.append(HealthFinding(Level.WARNING, f"{count:,} held back"))
    if found:
        worst = max(each.level for each in found)
        return HealthFinding(worst, "; ".join(each.text for each in found))
    if accepted := [verdict.words for verdict in lately_unverified(status)]:
        return HealthFinding(Level.UNKNOWN, f"{', '.join(accepted)}, accepted")
    if not (is_arriving and status.latest_time):
        return NOT_KNOWN
    if ages_s := status.last_unverified_s:
        return HealthFinding(Level.GOOD, f"verified for {duration(min(ages_s.values()))}")
    return HealthFinding(Level.GOOD, "verified")


def certificate(left_s: float | None, warning_days: float) -> HealthFinding:
    """Check how long the first of a station's holders still has a certificate."""
    if left_s is None or left_s > warning_days * 86_400:
        return HealthFinding(Level.GOOD, "")
    if left_s < 0:
        return HealthFinding(Level.FAULT, "a certificate has expired")
    return HealthFinding(Level.WARNING, f"a certificate expires in {duration(left_s)}")
