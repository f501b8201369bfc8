"""`rigbench doctor`: check a rig."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path

import click

from bench.cli.common import Exit, inform, json_option, print_json, say
from bench.commissioning.doctor import examine
from bench.commissioning.findings import Finding, Level
from bench.commissioning.guided import GuidedCheck
from bench.config.rig import Rig
from bench.engine.claim import claim
from bench.engine.operator import Unattended
from bench.simulator import open_rig
from bench.terminal import Terminal
from drivers import traffic as traffic_log
from drivers.link import ports_present
from drivers.roles import DeviceError

_MARKS = {"ok": "ok", "warning": "WARNING", "problem": "PROBLEM"}


@click.command("doctor")
@click.option("--rig", "rig_name", metavar="RIG", help="A rig file, or sim.")
@click.option("--stand", "stands", multiple=True, metavar="NAME", help="Check only this stand.")
@click.option("--seconds", type=click.IntRange(1, 60), default=2, help="How long to listen to the sensors.")
@click.option("--search", is_flag=True, help="Try other baud rates and addresses on a silent Modbus device.")
@click.option("--guided", is_flag=True, help="Then MOVE slowly, to prove direction, sign and the watchdog.")
@click.option("--yes", is_flag=True, help="Confirm motion for this guided check, until a guard is opened.")
@click.option("--traffic", type=click.Path(dir_okay=False, path_type=Path), help="Log the devices' bytes.")
@click.option("--ports", is_flag=True, help="Only list this computer's serial ports and their USB names.")
@json_option
def command(
    rig_name: str | None,
    stands: tuple[str, ...],
    seconds: int,
    search: bool,
    guided: bool,
    yes: bool,
    traffic: Path | None,
    ports: bool,
    as_json: bool,
) -> int:
    """Check each device's identity, settings, watchdog, sample rate, noise and calibration.

    Nothing moves without --guided. The exit status is 3 if there is a problem.
    """
    if ports:
        return _list_ports(as_json)
    if rig_name is None:
        raise click.UsageError("Missing option '--rig'.")
    found: dict[str, list[Finding]] = {}
    with open_rig(rig_name, stands) as rig, traffic_log.recording(traffic):
        for stand in [rig.stand(name) for name in stands] or rig.stands.values():
            inform(f"Checking {'SIMULATED ' if rig.simulated else ''}{stand.name or rig.name}...")
            findings = found[stand.name] = []
            try:
                with claim(rig):
                    findings += examine(stand, seconds, searching=search)
                # A problem on any stand counts: Ctrl+C in one guided check must not start the next.
                if guided and any(finding.level == "problem" for each in found.values() for finding in each):
                    inform("The guided check is left out until the problems are fixed.")
                elif guided:
                    findings += GuidedCheck(rig, stand, Unattended(yes=yes, otherwise=Terminal())).run()
            except DeviceError as error:
                findings.append(Finding("rig", "connection", "problem", error.cause, error.mend))
    levels = Counter(finding.level for findings in found.values() for finding in findings)
    (_print_json if as_json else _print)(rig, found, levels)
    return Exit.FAULT if levels["problem"] else Exit.DONE


def _list_ports(as_json: bool) -> int:
    if as_json:
        print_json({"ports": ports_present()})
    else:
        say("\n".join(ports_present()) or "This computer has no serial port.")
    return Exit.DONE


def _print_json(rig: Rig, found: dict[str, list[Finding]], levels: Counter[Level]) -> None:
    rows = [{"stand": stand, **asdict(finding)} for stand, findings in found.items() for finding in findings]
    warnings = [f"{row['subject']}: {row['message']}" for row in rows if row["level"] == "warning"]
    summary = {"ok": not levels["problem"], "rig": rig.name, "simulated": rig.simulated}
    print_json({**summary, "findings": rows, "warnings": warnings})


def _print(rig: Rig, found: dict[str, list[Finding]], levels: Counter[Level]) -> None:
    for stand, findings in found.items():
        say(f"\n{stand or rig.name}{' (SIMULATED)' if rig.simulated else ''}")
        width = max((len(finding.subject) for finding in findings), default=0)
        for finding in findings:
            lead = f"  {_MARKS[finding.level]:<8} {finding.subject:<{width}}  {finding.check:<12}"
            say(f"{lead} {finding.message}")
            if finding.mend:
                say(f"{'Fix:':>{len(lead)}} {finding.mend}")
    say(f"\n{levels['problem']} problem(s), {levels['warning']} warning(s).")
