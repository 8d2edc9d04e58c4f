"""Carries a zone's stored state over to its new name."""

from __future__ import annotations

from typing import Any

from caprelay.relay.relay import Relay


def _old_name(relay: Relay, name: str, unnamed: dict[str, Any]) -> str | None:
    """The same name in another letter case, or else the one bank that had this nameplate and wiring."""
    same = [old for old in unnamed if old.casefold() == name.casefold()] or [
        old for old, stored in unnamed.items()
        if stored["fingerprint"] and stored["fingerprint"] == relay.fingerprint(name, called=old)]
    return same[0] if len(same) == 1 else None


def follow_renames(relay: Relay, state: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str], str | None]:
    """The state under today's names; the old name of each renamed zone; and an alarm's text, if a bank starts
    from nothing while the counts of another lie unused."""
    names = list(dict.fromkeys([*(zone.name for zone in relay.settings.zones), relay.settings.name]))
    zones = dict(state["zones"])
    renamed = {}
    for name in names:
        unnamed = {old: stored for old, stored in zones.items() if old and old not in names}
        if name not in zones and (old := _old_name(relay, name, unnamed)):
            stored = zones.pop(old)
            unchanged = stored["fingerprint"] == relay.fingerprint(name, called=old)
            zones[name], renamed[name] = stored | {"fingerprint": relay.fingerprint(name)} if unchanged else stored, old
    unused = [old for old, stored in zones.items() if old not in names and stored["fingerprint"]]
    fresh = [bank.name for bank in relay.settings.banks if bank.name not in zones]
    alarm = (f"{', '.join(fresh)} starts with no failures, and the stored counts of {', '.join(unused)} are not in "
             "use. If it is the same bank, give it its old name again. Acknowledge with `caprelay reset`.")
    return state | {"zones": zones}, renamed, alarm if unused and fresh else None
