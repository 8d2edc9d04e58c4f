"""caprelay bench"""

from __future__ import annotations

import logging
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import click

from caprelay.bench.plan.junit import junit_xml
from caprelay.bench.plan.load import load_plan
from caprelay.bench.plan.report import html_report
from caprelay.bench.plan.runner import Result, run_step, tally
from caprelay.bench.plan.shipped import SHIPPED, plan_document, shipped_text
from caprelay.bench.rig_file import load_rig
from caprelay.bench.stand_in.tables import load_stand_in
from caprelay.cli._options import PATH, echo_json, json_option, rig_option
from caprelay.cli._outputs import check_output, echo_written
from caprelay.cli._progress import progress_bar
from caprelay.common.output_files import write_whole
from caprelay.settings.file import load_settings

log = logging.getLogger(__name__)

_COLOURS = {"pass": "green", "fail": "red", "error": "red", "skip": "yellow"}


def _echo(result: Result, place: str) -> None:
    outcome = click.style(f"{result.outcome.upper():5}", fg=_COLOURS[result.outcome], bold=True)
    click.echo(f"{place} {outcome} {result.step.case.name}")
    n_unseen = sum(check.verdict == "skip" for check in result.checks) * (result.outcome != "skip")
    unseen = [f"{n_unseen} of its {len(result.checks)} checks could not be judged on this rig."] * bool(n_unseen)
    for reason in result.reasons + unseen:
        click.echo(f"{'':{len(place) + 6}} {reason}")


@click.command(epilog=f"Shipped plans: {', '.join(SHIPPED)}.")
@click.argument("plan_name", metavar="PLAN")
@rig_option
@click.option("--bank", type=PATH, metavar="FILE", help="The bank file for tests that name none of their own.")
@click.option("--rehearse", is_flag=True,
              help="Check the plan against the rig file, and play it into the stand-in relay. No hardware is touched.")
@click.option("--stand-in", "stand_in_file", type=PATH, metavar="FILE",
              help="A file whose [stand_in] table replaces the plan's own.")
@click.option("--tester", metavar="NAME", help="For the report, in place of the plan's own.")
@click.option("--serial", metavar="NUMBER", help="The relay's serial number, likewise.")
@click.option("--only", multiple=True, metavar="TEXT", help="Run only the tests whose names hold this text.")
@click.option("--html", type=PATH, metavar="FILE", help="Write the report, to print and sign.")
@click.option("--junit", type=PATH, metavar="FILE", help="Write JUnit XML.")
@click.option("--show", is_flag=True, help="Print a shipped plan, to save and edit, and run nothing.")
@json_option
def command(plan_name: str, rig_name: str, bank: Path | None, rehearse: bool, stand_in_file: Path | None,
            tester: str | None, serial: str | None, only: tuple[str, ...], html: Path | None,
            junit: Path | None, show: bool, as_json: bool) -> None:
    """Run a test plan against a relay and judge its responses.

    PLAN is a TOML file or the name of a shipped plan. Exit status 1 means that a test failed or that nothing
    could be judged, and 2 that a test could not be played.
    """
    settings, rig = load_settings(bank) if bank else None, load_rig(rig_name)
    if show:
        click.echo(shipped_text(plan_name, settings, rig), nl=False)
        return
    if stand_in_file and not (rehearse or rig.has_own_relay):
        raise click.UsageError("--stand-in is for a rehearsal, and this rig would play into the real relay. "
                               "Add --rehearse.")
    check_output(html)
    check_output(junit, "XML")
    plan = load_plan(plan_document(plan_name, settings, rig), Path(plan_name), rig, settings, only,
                     rehearse=rehearse, stand_in=load_stand_in(stand_in_file) if stand_in_file else None)
    given = {key: text for key, text in (("tester", tester), ("serial", serial)) if text}
    plan = replace(plan, heading=plan.heading.model_copy(update=given))
    if unseen := [step.case.name for step in plan.steps if step.stand_in and step.needs_scales
                  and (step.truth or any(not watch.contact for watch in step.case.watches))]:
        log.warning("the real rig senses only contacts, so it cannot judge all that these tests check: %s.",
                    ", ".join(unseen))
    started, total = datetime.now(UTC), str(len(plan.steps))
    results: list[Result] = []
    try:
        for number, step in enumerate(plan.steps, 1):
            place = f"{number:{len(total)}}/{total}"
            with progress_bar(f"{place} {step.case.name}") as advance:
                results.append(run_step(step, plan.rig, advance))
            if as_json:
                echo_json(results[-1].as_dict())
            else:
                _echo(results[-1], place)
    finally:
        results += [Result(step, error="The plan was interrupted.") for step in plan.steps[len(results) :]]
        if junit:
            write_whole(junit, junit_xml(plan, results, started))
            echo_written(junit)
        if html:
            write_whole(html, html_report(plan, results, started))
            echo_written(html)
    rehearsed = ", in rehearsal" * any(rehearse or (step.stand_in and step.stand_in.extras) for step in plan.steps)
    click.echo(f"{plan.name}: {tally(results)}{rehearsed}.", err=as_json)
    outcomes = {result.outcome for result in results}
    raise click.exceptions.Exit(2 if "error" in outcomes else 1 if "fail" in outcomes or outcomes == {"skip"} else 0)
