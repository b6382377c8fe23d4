"""The checks of an array's recording: orientation, polarity, noise, channels, and all of them."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.checks import (
    assumed_response,
    check,
    examine,
    pier_limits,
    wanted_span,
    within_memory,
)
from arraystation.api.results import plain_data
from arraystation.cli.check.sources import (
    DelayLimit,
    End,
    Flat,
    GainLimit,
    Minutes,
    Reference,
    Sensors,
    Start,
    Tolerance,
    Waveforms,
    finish,
    log_check,
)
from arraystation.cli.common.options import Rename, time_option
from arraystation.cli.common.output import JsonFlag, note, print_table
from fieldkit.checks import (
    Examination,
    judge_channels,
    judge_noise,
    judge_orientation,
    judge_polarity,
)
from fieldkit.checks.findings import Finding
from fieldkit.checks.huddle.results import PIER_LIMITS
from fieldkit.checks.orientation import TOLERANCE_DEG, Orientation
from fieldkit.checks.polarity import Polarity
from fieldkit.corrections import corrections_for, write_corrected
from fieldkit.report import plots
from fieldkit.report.page import check_target, write_report
from fieldkit.report.summary import Summary
from fieldkit.report.visit_results import (
    of_condition,
    of_noise,
    of_orientation,
    of_polarity,
    of_summary,
)
from station.errors import InputError
from station.runtime.logs import some_names
from station.times import iso

Events = Annotated[
    Path | None,
    typer.Option(metavar="CSV", help="Known events: time, latitude, longitude and depth_km."),
]
Corrected = Annotated[
    Path | None,
    typer.Option(metavar="XML", help="Write a new StationXML with corrected azimuths and dips."),
]
Since = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="Start of the new epoch; by default the data's."),
]


@within_memory()
def orientation(
    waveforms: Waveforms,
    inventory: Sensors = None,
    reference: Reference = None,
    events: Events = None,
    tolerance_deg: Tolerance = TOLERANCE_DEG,
    start: Start = None,
    end: End = None,
    minutes: Minutes = None,
    write_inventory: Corrected = None,
    since: Since = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure where each sensor's N or 1 component points."""
    correction = _Correction(inventory, write_inventory, since)
    wanted = wanted_span(start, end, minutes)
    exam = examine(waveforms, inventory, wanted, rename, note, reference, events)
    if exam.reference and not exam.reference.has_level:
        raise InputError(
            f"the reference {exam.reference.site} lacks two working horizontals; name another"
        )
    results = judge_orientation(exam, tolerance_deg)
    if not results:
        raise InputError("the data hold no horizontal channel, so there is nothing to orient")
    changes = [each for each in judge_polarity(exam) if each.fault == "changed"]
    for each in changes:
        note(f"{each.channel}: {each.explanation} {each.next_step}")
    log_check(
        "orientation", exam.data, map(of_orientation, results), partial(plots.directions, results)
    )
    extra = correction.write(exam, changes, results)
    if not as_json:
        _print([(each.instrument.name, each.verdict, each.explanation) for each in results])
        _print_steps([(each.instrument.site, each.next_step) for each in results])
    result = {"sensors": [each.as_json() for each in results], **extra}
    _finish(exam, result, as_json, any(each.finding for each in results))


@within_memory()
def polarity(
    waveforms: Waveforms,
    inventory: Sensors = None,
    reference: Reference = None,
    events: Events = None,
    start: Start = None,
    end: End = None,
    minutes: Minutes = None,
    write_inventory: Corrected = None,
    since: Since = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Find reversed and swapped channels, even if every site has the same fault."""
    correction = _Correction(inventory, write_inventory, since)
    wanted = wanted_span(start, end, minutes)
    exam = examine(waveforms, inventory, wanted, rename, note, reference, events)
    results = judge_polarity(exam)
    log_check(
        "polarity", exam.data, map(of_polarity, results), partial(plots.side_by_side, exam, results)
    )
    extra = correction.write(exam, results, [])
    if not as_json:
        _print([(each.channel, each.verdict, each.explanation) for each in results])
        doubts = [(str(each.channel), "; or ".join(each.alternatives)) for each in results]
        _print_steps(doubts, "Would look the same")
        _print_steps([(str(each.channel), each.next_step) for each in results])
    result = {"channels": [each.as_json() for each in results], **extra}
    _finish(exam, result, as_json, any(each.fault for each in results))


@within_memory()
def noise(
    waveforms: Waveforms,
    inventory: Sensors = None,
    reference: Reference = None,
    flat_to: Flat = None,
    start: Start = None,
    end: End = None,
    minutes: Minutes = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare noise with the neighbours and Peterson's models, and find spectral lines."""
    exam = examine(waveforms, inventory, wanted_span(start, end, minutes), rename, note, reference)
    results, suppression = judge_noise(exam, assumed_response(flat_to))
    log_check(
        "noise", exam.data, map(of_noise, results), partial(plots.spectra, results, suppression)
    )
    findings = [finding for each in results for finding in each.findings]
    if not as_json:
        _print([(each.trace.channel, each.verdict, each.explanation) for each in results])
        if suppression:
            print(f"\n{suppression.explanation}")
        _print_remedies(findings)
    result = {
        "channels": [each.as_json() for each in results],
        "suppression": suppression and suppression.as_json(),
    }
    _finish(exam, result, as_json, bool(findings))


@within_memory()
def channels(
    waveforms: Waveforms,
    inventory: Sensors = None,
    reference: Reference = None,
    gain_percent: GainLimit = PIER_LIMITS.gain_percent,
    delay_ms: DelayLimit = PIER_LIMITS.delay_ms,
    start: Start = None,
    end: End = None,
    minutes: Minutes = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Find dead, clipped, spiky, pinging, ringing and drifting channels, wrong gains and clocks."""
    wanted, limits = wanted_span(start, end, minutes), pier_limits(gain_percent, delay_ms)
    exam = examine(waveforms, inventory, wanted, rename, note, reference, limits=limits)
    results = judge_channels(exam)
    log_check(
        "channels", exam.data, map(of_condition, results), partial(plots.overview, exam, results)
    )
    findings = [finding for each in results for finding in each.findings]
    if not as_json:
        verdicts = [", ".join(f.kind for f in each.findings) or each.verdict for each in results]
        _print(
            [(r.trace.channel, v, r.explanation) for r, v in zip(results, verdicts, strict=True)]
        )
        _print_remedies(findings)
    _finish(exam, {"channels": [each.as_json() for each in results]}, as_json, bool(findings))


@within_memory()
def everything(
    waveforms: Waveforms,
    inventory: Sensors = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="HTML", help="Where to write the report.")
    ] = Path("site-report.html"),
    title: Annotated[str, typer.Option(help="Its title; by default the inventory's name.")] = "",
    remark: Annotated[str, typer.Option("--note", help="Your own words for the report.")] = "",
    reference: Reference = None,
    events: Events = None,
    tolerance_deg: Tolerance = TOLERANCE_DEG,
    gain_percent: GainLimit = PIER_LIMITS.gain_percent,
    delay_ms: DelayLimit = PIER_LIMITS.delay_ms,
    flat_to: Flat = None,
    start: Start = None,
    end: End = None,
    minutes: Minutes = None,
    write_inventory: Corrected = None,
    since: Since = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Run every check, and write one self-contained HTML report."""
    check_target(output)
    correction = _Correction(inventory, write_inventory, since)
    found = check(
        waveforms,
        inventory,
        reference=reference,
        events=events,
        tolerance_deg=tolerance_deg,
        flat_to=flat_to,
        gain_percent=gain_percent,
        delay_ms=delay_ms,
        start=start,
        end=end,
        minutes=minutes,
        rename=rename,
        progress=note,
    )
    summary: Summary = found._details
    exam = summary.exam
    images = write_report(summary, output, title or (inventory or waveforms[0]).stem, remark)
    for name, results in of_summary(summary).items():
        log_check(name, exam.data, results, partial(images.get, name))
    extra = correction.write(exam, summary.polarities, summary.orientations)
    faults = summary.faults()
    if not as_json:
        for _, finding in faults:
            print(f"{finding.kind.upper()}: {some_names([str(each) for each in finding.channels])}")
            print(f"  {finding.explanation}\n  Next: {finding.next_step}")
        print(f"Faults found: {len(faults)}." if faults else "No fault found.")
        for name, count in summary.undetermined().items():
            print(f"Undetermined in {name}: {count}; the report says what is needed.")
        print(f"Report: {output}")
    result = {"report": str(output), **plain_data(found), **extra}
    _finish(exam, result, as_json, bool(faults))


class _Correction:
    """The options for a corrected inventory, which are checked before the long work starts."""

    def __init__(self, inventory: Path | None, target: Path | None, since: str | None) -> None:
        if since and target is None:
            raise InputError("--from dates the epoch of --write-inventory; give that too")
        if target and inventory is None:
            raise InputError("--write-inventory corrects a StationXML; name it with --inventory")
        if target and target.exists():
            raise InputError(f"{target}: exists already; name a new file")
        self._from_ns = time_option("--from", since)
        self._inventory, self._target = inventory, target

    def write(
        self, exam: Examination, polarities: list[Polarity], orientations: list[Orientation]
    ) -> dict[str, object]:
        """Write the corrected inventory if one was asked for, and return its keys for the JSON."""
        if self._target is None or self._inventory is None:
            return {}
        corrections = corrections_for(exam, polarities, orientations)
        if not corrections:
            note(f"Nothing is certain enough to correct; {self._target} is not written")
            return {"corrections": []}
        from_ns = self._from_ns
        if from_ns is None:
            changed = {each.channel for each in corrections}
            traces = [trace for trace in exam.survey.traces if trace.channel in changed]
            starts_ns = [t.sensor.start_ns for t in traces if t.sensor.start_ns is not None]
            from_ns = max([min(t.blocks[0].start_ns for t in traces) // 1000 * 1000, *starts_ns])
        write_corrected(self._inventory, self._target, corrections, from_ns)
        lines = [str(each) for each in corrections]
        note("\n  ".join([f"Wrote {self._target}, with new epochs from {iso(from_ns)}:", *lines]))
        return {"corrections": lines}


def _print(rows: Sequence[Sequence[object]]) -> None:
    print_table(["id", "verdict", "why"], rows)


def _print_remedies(findings: Sequence[Finding]) -> None:
    _print_steps([(str(channel), each.next_step) for each in findings for channel in each.channels])


def _print_steps(steps: Sequence[tuple[str, str]], heading: str = "Next") -> None:
    for step in dict.fromkeys(text for _, text in steps if text):
        names = list(dict.fromkeys(name for name, text in steps if text == step))
        print(f"\n{some_names(names)}\n  {heading}: {step}")


def _finish(exam: Examination, result: Mapping[str, object], as_json: bool, is_bad: bool) -> None:
    finish(exam.survey, exam.data, result, as_json, is_bad)
