"""The report as one HTML file that needs no network and no script."""

from pathlib import Path

from fieldkit.report import plots
from fieldkit.report.figures import label
from fieldkit.report.summary import Summary
from seismology.sensors.traces import covered_s, covered_spans
from station.errors import InputError, file_errors
from station.formats.pages import page_templates, png_address
from station.times import iso

_MOST_FAULT_PLOTS = 16
_MARK = b'<meta name="generator" content="arraystation">'


def check_target(path: Path) -> None:
    """Refuse a path that has no folder, or that holds anything but an earlier site report."""
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if path.is_file():
        with path.open("rb") as file:
            if _MARK in file.read(400):
                return
    if path.exists():
        raise InputError(f"{path}: exists, and is not a site report; name another file")


def write_report(
    summary: Summary, path: Path, title: str, note: str = ""
) -> dict[str, bytes | None]:
    """Draw the plots, and write the site report to an HTML file. Return each check's plot."""
    check_target(path)
    exam = summary.exam
    exam.progress("Drawing the report")
    faults = [
        (check, finding, plots.evidence(summary, check, finding) if n < _MOST_FAULT_PLOTS else None)
        for n, (check, finding) in enumerate(summary.faults())
    ]
    environment = page_templates("fieldkit.report", "fieldkit")
    environment.filters["label"] = label
    environment.filters["png"] = png_address
    spans = covered_spans(exam.survey.traces)
    images = {
        "polarity": plots.side_by_side(exam, summary.polarities),
        "orientation": plots.directions(summary.orientations),
        "channels": plots.overview(exam, summary.conditions),
        "noise": plots.spectra(summary.noises, summary.suppression),
    }
    page = environment.get_template("site.html").render(
        title=title,
        note=note,
        summary=summary,
        survey=exam.survey,
        start=iso(spans[0][0])[:19].replace("T", " "),
        end=iso(spans[-1][1])[:19].replace("T", " "),
        minutes=covered_s(exam.survey.traces) / 60,
        is_whole=exam.data is None or exam.data.is_whole,
        faults=faults,
        rows=list(zip(summary.conditions, summary.polarities, summary.noises, strict=True)),
        orientations={t.channel: o for o in summary.orientations for t in o.instrument.traces},
        images=images,
    )
    with file_errors(path, "written"):
        path.write_text(page, encoding="utf-8", errors="replace")
    return images
