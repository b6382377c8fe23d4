"""The checks of an array's recording: orientation, polarity, noise, channels, and all of them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.checks import assumed_response, check, examine
from arraystation.api.results import plain_data
from arraystation.cli.common.options import Inventory, Rename, time_option
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json, print_table
from fieldkit.calibration.model import FlatTo
from fieldkit.checks import (
    Examination,
    judge_channels,
    judge_noise,
    judge_orientation,
    judge_polarity,
)
from fieldkit.checks.findings import Finding
from fieldkit.checks.orientation import TOLERANCE_DEG, Orientation
from fieldkit.checks.polarity import Polarity
from fieldkit.corrections import corrections_for, write_corrected
from fieldkit.report.summary import Summary
from station.errors import InputError
from station.runtime.logs import some_names
from station.times import iso

Waveforms = Annotated[
    list[Path],
    typer.Argument(
        help="Waveform files, folders of them or SDS roots; or a TOML file, for a "
        "concentrator's buffer or for digitizers live."
    ),
]
Minutes = Annotated[float | None, typer.Option(metavar="N", help="Use only the latest N minutes.")]
Reference = Annotated[
    str | None, typer.Option(metavar="STA", help="A site that is known to be as it is listed.")
]
Events = Annotated[
    Path | None,
    typer.Option(metavar="CSV", help="Known events: time, latitude, longitude and depth_km."),
]
Tolerance = Annotated[
    float, typer.Option(min=0, max=90, metavar="DEG", help="The greatest azimuth error to accept.")
]
Flat = Annotated[
    FlatTo | None, typer.Option(help="The response of sensors listed without poles and zeros.")
]
Corrected = Annotated[
    Path | None,
    typer.Option(metavar="XML", help="Write a new StationXML with corrected azimuths and dips."),
]
Since = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="Start of the new epoch; by default the data's."),
]


def orientation(
    waveforms: Waveforms,
    inventory: Inventory,
    reference: Reference = None,
    events: Events = None,
    tolerance_deg: Tolerance = TOLERANCE_DEG,
    minutes: Minutes = None,
    write_inventory: Corrected = None,
    since: Since = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure where each sensor's N or 1 component points."""
    correction = _Correction(inventory, write_inventory, since)
    exam = examine(waveforms, inventory, minutes, reference, events, rename, note)
    results = judge_orientation(exam, tolerance_deg)
    if not results:
        raise InputError("the data hold no horizontal channel, so there is nothing to orient")
    changes = [each for each in judge_polarity(exam) if each.fault == "changed"]
    for each in changes:
        note(f"{each.channel}: {each.explanation} {each.next_step}")
    extra = correction.write(exam, changes, results)
    if not as_json:
        _print([(each.instrument.name, each.verdict, each.explanation) for each in results])
        _print_steps([(each.instrument.site, each.next_step) for each in results])
    result = {"sensors": [each.as_json() for each in results], **extra}
    _finish(exam, result, as_json, any(each.finding for each in results))


def polarity(
    waveforms: Waveforms,
    inventory: Inventory,
    reference: Reference = None,
    events: Events = None,
    minutes: Minutes = None,
    write_inventory: Corrected = None,
    since: Since = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Find reversed and swapped channels, even if every site has the same fault."""
    correction = _Correction(inventory, write_inventory, since)
    exam = examine(waveforms, inventory, minutes, reference, events, rename, note)
    results = judge_polarity(exam)
    extra = correction.write(exam, results, [])
    if not as_json:
        _print([(each.channel, each.verdict, each.explanation) for each in results])
        doubts = [(str(each.channel), "; or ".join(each.alternatives)) for each in results]
        _print_steps(doubts, "Would look the same")
        _print_steps([(str(each.channel), each.next_step) for each in results])
    result = {"channels": [each.as_json() for each in results], **extra}
    _finish(exam, result, as_json, any(each.fault for each in results))


def noise(
    waveforms: Waveforms,
    inventory: Inventory,
    flat_to: Flat = None,
    minutes: Minutes = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare noise with the neighbours and Peterson's models, and find spectral lines."""
    exam = examine(waveforms, inventory, minutes, None, None, rename, note)
    results, suppression = judge_noise(exam, assumed_response(flat_to))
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


def channels(
    waveforms: Waveforms,
    inventory: Inventory,
    minutes: Minutes = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Find dead, clipped, spiky, pinging, ringing and drifting channels, wrong gains and clocks."""
    exam = examine(waveforms, inventory, minutes, None, None, rename, note)
    results = judge_channels(exam)
    findings = [finding for each in results for finding in each.findings]
    if not as_json:
        verdicts = [", ".join(f.kind for f in each.findings) or each.verdict for each in results]
        _print(
            [(r.trace.channel, v, r.explanation) for r, v in zip(results, verdicts, strict=True)]
        )
        _print_remedies(findings)
    _finish(exam, {"channels": [each.as_json() for each in results]}, as_json, bool(findings))


def everything(
    waveforms: Waveforms,
    inventory: Inventory,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="HTML", help="Where to write the report.")
    ] = Path("site-report.html"),
    title: Annotated[str, typer.Option(help="Its title; by default the inventory's name.")] = "",
    remark: Annotated[str, typer.Option("--note", help="Your own words for the report.")] = "",
    reference: Reference = None,
    events: Events = None,
    tolerance_deg: Tolerance = TOLERANCE_DEG,
    flat_to: Flat = None,
    minutes: Minutes = None,
    write_inventory: Corrected = None,
    since: Since = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Run every check, and write one self-contained HTML report."""
    from fieldkit.report.page import check_target, write_report  # Only this needs Matplotlib.

    check_target(output)
    correction = _Correction(inventory, write_inventory, since)
    found = check(
        waveforms,
        inventory,
        reference=reference,
        events=events,
        tolerance_deg=tolerance_deg,
        flat_to=flat_to,
        minutes=minutes,
        rename=rename,
        progress=note,
    )
    summary: Summary = found._details
    exam = summary.exam
    write_report(summary, output, title or inventory.stem, remark)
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

    def __init__(self, inventory: Path, target: Path | None, since: str | None) -> None:
        if since and target is None:
            raise InputError("--from dates the epoch of --write-inventory; give that too")
        if target and target.exists():
            raise InputError(f"{target}: exists already; name a new file")
        self._from_ns = time_option("--from", since)
        self._inventory, self._target = inventory, target

    def write(
        self, exam: Examination, polarities: list[Polarity], orientations: list[Orientation]
    ) -> dict[str, object]:
        """Write the corrected inventory if one was asked for, and return its keys for the JSON."""
        if self._target is None:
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
    passed_over = {str(channel): cause for channel, cause in exam.survey.passed_over.items()}
    for cause in dict.fromkeys(passed_over.values()):
        names = [channel for channel, why in passed_over.items() if why == cause]
        note(f"Passed over {some_names(names)}: {cause}")
    for text in exam.survey.notes:
        note(text)
    if as_json:
        notes = result.get("notes", exam.survey.notes)
        print_json({**result, "passed_over": passed_over, "notes": notes})
    if is_bad:
        raise typer.Exit(FAULT_FOUND)
