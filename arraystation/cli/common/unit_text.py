"""A digitizer's health, as lines of plain text and as JSON."""

from collections.abc import Iterator, Sequence

from arraystation.cli.common.output import on_one_line
from fieldkit.live.feed import UnitState
from fieldkit.visit.judging import is_awaited, judge_unit
from fieldkit.visit.results import VisitResult, VisitVerdict
from station.health import HealthReading


def unit_lines(units: Sequence[UnitState]) -> list[str]:
    """Describe digitizers: what each is, a verdict on each subject, and what to do."""
    lines = [line for unit in units for line in (*_lines(unit), "")][:-1]
    return list(map(on_one_line, lines))


def _lines(unit: UnitState) -> Iterator[str]:
    yield f"{unit.name} by {unit.driver}: {', '.join(map(str, unit.channels))}"
    yield from site_lines(unit)


def site_lines(unit: UnitState) -> Iterator[str]:
    """Yield what each of a digitizer's sites calls itself, its verdicts, and what to do."""
    results = judge_unit(unit)
    for site in unit.sites:
        facts = [f"{key} {value}" for key, value in site.identity.items()]
        if (degrees := site.readings.get(HealthReading.TEMPERATURE_C)) is not None:
            facts.append(f"temperature {degrees:.1f} C")
        yield f"{site.site}: {', '.join(facts)}".removesuffix(": ")
        yield from (f"  {_verdict_line(each)}" for each in results if each.site == site.site)
    yield from (f"Advice: {each}" for each in unit.advice)
    is_silent = any(e.subject == "data" and e.verdict is VisitVerdict.MEND for e in results)
    steps = (each.next_step for each in results if not (is_silent and is_awaited(each)))
    yield from dict.fromkeys(f"Next: {each}" for each in steps if each)


def _verdict_line(result: VisitResult) -> str:
    """Give a subject, its verdict and the evidence, in columns. What must be mended stands out."""
    verdict = result.verdict.upper() if result.verdict is VisitVerdict.MEND else result.verdict
    return f"{result.subject:6}  {verdict:14}  {result.explanation}"


def unit_json(unit: UnitState) -> dict[str, object]:
    """Return a digitizer's state and verdicts as a JSON object."""
    sites = [
        {
            "site": site.site,
            "identity": site.identity,
            "readings": {key: round(value, 3) for key, value in site.readings.items()},
            "ages_s": {key: round(value, 1) for key, value in site.ages_s.items()},
        }
        for site in unit.sites
    ]
    return {
        "name": unit.name,
        "driver": unit.driver,
        "takes_commands": unit.no_commands_because is None,
        "channels": [{"id": str(each)} for each in unit.channels],
        "sites": sites,
        "fault": unit.fault,
        "advice": list(unit.advice),
        "verdicts": [each.model_dump(mode="json") for each in judge_unit(unit)],
    }
