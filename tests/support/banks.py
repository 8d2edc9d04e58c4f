"""Small settings documents for every kind of bank."""

from caprelay.settings.file import parse_settings

# Units in a group and strings; rows and elements in a row.
_SIZES = {"internal": (2, 1, 4, 12), "external": (9, 1, 7, 2), "fuseless": (1, 4, 8, 1)}


def document(roles="va vb vc vn breaker", connection="single-wye", grounding="ungrounded", fusing="fuseless",
             tables=None, **nameplate):
    """A 138 kV, 60 Hz bank. Each role is wired to the channel of its name in capitals."""
    parallel, strings, rows, width = _SIZES[fusing]
    arrangement = {"series_groups": 6, "parallel_units": parallel, "strings": strings}
    needed = {"neutral_uf": 40.0} if grounding == "capacitor" else {}
    needed |= {"bridge_groups": 3} if connection == "h-bridge" else {}
    return {
        "bank": {"name": "test", "frequency_hz": 60, "voltage_kv": 138, "connection": connection,
                 "grounding": grounding, "fusing": fusing, **arrangement, **needed, **nameplate},
        "unit": {"voltage_kv": 14.4, "kvar": 400, "series_groups": rows, "parallel_elements": width},
        "channels": {role: "52A" if role == "breaker" else role.upper() for role in roles.split()},
        **(tables or {}),
    }


def bank(*arguments, **keywords):
    """The Settings of that document."""
    return parse_settings(document(*arguments, **keywords))


def located(events):
    """The located failures among event dicts, as ("A-left", 2); a blown fuse counts negative."""
    return [
        ("-".join(filter(None, (e["phase"], e["section"], e["position"], e.get("part")))),
         e["count"] if e["type"] == "element_failure" else -e["count"])
        for e in events if e["type"] in ("element_failure", "fuse_blown")
    ]


def of_type(events, kind):
    return [event for event in events if event["type"] == kind]
