"""`caprelay events`: the journal, filtered."""

from __future__ import annotations

import difflib
import itertools
import re
import sys
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click

from caprelay.bank.locations import DELTA_PHASES, PHASES
from caprelay.cli._options import echo_json, json_option, state_option
from caprelay.common.errors import InputError
from caprelay.records.journal.file import JournalFile, read_journal
from caprelay.records.journal.query import EVENT_TYPES, EventDict, Query
from caprelay.relay.events import utc_text
from caprelay.relay.outcomes import outcomes
from caprelay.reports.event_csv import write_csv
from caprelay.reports.overview import event_line

_SHOWN = 50
_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days", "w": "weeks"}
_COUNT = click.IntRange(0, 2**62)


def _time(flag: str, text: str | None, *, end_of_day: bool = False) -> str | None:
    if text is None:
        return None
    text = text.strip()
    try:
        if age := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw])", text.lower()):
            return utc_text(datetime.now(UTC) - timedelta(**{_UNITS[age[2]]: float(age[1])}))
        iso = re.sub(r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)", lambda date: f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}",
                     text.upper().removesuffix("UTC").strip())
        return utc_text(datetime.fromisoformat(iso) + timedelta(days=end_of_day and len(iso) <= len("2026-06-01")))
    except (ValueError, OverflowError):
        raise InputError(f"{flag} {text!r} is not a time that can be read in only one way. Write 2026-06-01, "
                         "2026-06-01T12:00Z or an age such as 7d.") from None


def _types(given: Iterable[str]) -> tuple[str, ...]:
    return tuple(re.sub("[- ]", "_", word.strip().lower()) for words in given for word in words.split(","))


def _check_types(types: Iterable[str], journal: JournalFile) -> None:
    for name in types:
        # A journal of a later version may hold types that this one does not know.
        if name not in EVENT_TYPES and not any(journal.events(Query(types=(name,), first=1))):
            close = difflib.get_close_matches(name, EVENT_TYPES, 1)
            raise InputError(f"--type {name!r} is not a type of event. " + (
                f"Did you mean {close[0]}?" if close else f"The types are: {', '.join(EVENT_TYPES)}."))


def _echo_text(events: Iterable[EventDict]) -> int:
    """Returns the count of events, which may be more than of lines."""
    counter = itertools.count()
    for event in outcomes(event for event, _ in zip(events, counter, strict=False)):
        click.echo(f"{event['sequence']:>6}  {event_line(event)}")
    return next(counter)


@click.command("events")
@state_option
@click.option("--type", "types", multiple=True, metavar="TYPE", help="Such as element_failure or trip. May repeat.")
@click.option("--bank", metavar="NAME", help="Only this bank or zone.")
@click.option("--phase", type=click.Choice([*PHASES, *DELTA_PHASES], case_sensitive=False), help="Only this phase.")
@click.option("--since", metavar="TIME", help="From this UTC time, such as 2026-06-01T12:00, or age, such as 7d.")
@click.option("--until", metavar="TIME", help="Before this time. A date alone includes that day.")
@click.option("--after", type=_COUNT, default=0, metavar="SEQUENCE", help="Only those after this sequence number.")
@click.option("--last", type=_COUNT, metavar="N", help=f"Only the newest N. Text shows {_SHOWN} unless told.")
@click.option("--all", "everything", is_flag=True, help="Every match, as --json and --csv give anyway.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV for a spreadsheet.")
@json_option
def command(state: Path, types: tuple[str, ...], bank: str | None, phase: str | None, since: str | None,
            until: str | None, after: int, last: int | None, everything: bool, as_csv: bool, as_json: bool) -> None:
    """List the journal's events, oldest first.

    The relay need not be running. In text, a failure and its confirmation or withdrawal make one line.
    """
    if as_csv and as_json:
        raise InputError("--csv and --json are both given. Choose one.")
    query = Query(after=after, types=_types(types), bank=bank, phase=phase and phase.upper(), last=last,
                  since=_time("--since", since), until=_time("--until", until, end_of_day=True))
    with read_journal(state) as journal:
        _check_types(query.types, journal)
        if as_csv:
            write_csv(journal.events(query), sys.stdout)
        elif as_json:
            for event in journal.events(query):
                echo_json(event)
        else:
            is_cut = last is None and not everything
            n_events = _echo_text(journal.events(replace(query, last=_SHOWN) if is_cut else query))
            if not n_events:
                click.echo("No events match." if journal.last_sequence() else "No events yet.", err=True)
            elif is_cut and n_events == _SHOWN:
                click.echo(f"These are the last {_SHOWN}. --all shows every one.", err=True)
