"""`arraystation preflight`: whether this host is ready for a configuration."""

from collections import Counter
from dataclasses import asdict
from typing import Annotated

import typer

from arraystation.cli.common.configs import EitherConfig, load_either
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, print_json, print_table
from concentrator.preflight import check_station
from concentrator.settings import ConcentratorSettings
from station.runtime import control


def command(
    config: EitherConfig,
    link_kbit_s: Annotated[
        float | None, typer.Option(min=0.1, metavar="RATE", help="The link's rate, in kbit/s.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check ports, permissions, disk, keys and the link. Exits with 1 on a fault.

    Run it as the service's user. It calls the digitizers and data centres that the file names,
    sends them no data, and changes nothing.
    """
    settings = load_either(config)
    is_running = control.is_running(settings.store)
    if isinstance(settings, ConcentratorSettings):
        findings = list(check_station(settings, is_running, link_kbit_s))
    else:
        from ndc.preflight import check_ndc  # A station's light install cannot import this.

        findings = list(check_ndc(settings, is_running))
    findings.sort(key=lambda each: ["fault", "warning", "ok"].index(each.level))
    counts = Counter(each.level for each in findings)
    if as_json:
        print_json({"ready": not counts["fault"], "findings": list(map(asdict, findings))})
    else:
        verdict = "Not ready." if counts["fault"] else "Ready."
        print(f"{verdict} Faults: {counts['fault']}. Warnings: {counts['warning']}.\n")
        rows = [
            (f.level if f.level == "ok" else f.level.upper(), f.subject, f.text) for f in findings
        ]
        print_table(["", "what", "finding"], rows)
    if counts["fault"]:
        raise typer.Exit(FAULT_FOUND)
