"""Turns a random wye or H-bridge with whole three-phase sets into one of the other kinds that people have.

Each change takes a settings document and alters it in place, or raises where it does not apply.
"""

import copy
import math

from caprelay.bank import roles
from caprelay.bank.circuit import Circuit
from caprelay.bank.nameplate import Bank, Unit
from caprelay.common.errors import InputError
from caprelay.settings.file import parse_settings
from support.wirings import channels

_MOST_LOCATIONS = 12  # beyond this, finding out what is resolvable takes longer than the run
_DIVIDING = ("tap_uf", "tap_groups", "bridge_groups")


class _DoesNotApply(Exception):
    pass


def _rewire(document, out, into=""):
    kept = {role: wire for role, wire in document["channels"].items() if role not in out}
    document["channels"] = kept | channels(document["bank"], into)


def _has(document, members):
    return all(role in document["channels"] for role in members)


def _phase_farads(document):
    bank = Bank.model_validate(document["bank"] | {"reactor_mh": None, "reactor_parallel_ohm": None})
    circuit = Circuit(bank, Unit.model_validate(document["unit"]))
    return circuit.base_a / circuit.base_v / (2 * math.pi * bank.frequency_hz)


def acb(rng, document):
    document["bank"]["rotation"] = "ACB"


def delta(rng, document):
    bank = document["bank"]
    if bank["connection"] != "single-wye":
        raise _DoesNotApply
    for key in (*_DIVIDING, "neutral_uf", "reactor_mh", "reactor_parallel_ohm"):
        bank.pop(key, None)
    bank |= {"connection": "delta", "grounding": "ungrounded", "voltage_kv": round(bank["voltage_kv"] / 3**0.5, 1)}
    _rewire(document, roles.ANALOG_ROLES, rng.choice(("vab vbc", "vab vbc vca", "va vb vc")) + " ia ib ic")


def unequal_strings(rng, document):
    bank = document["bank"]
    if bank["fusing"] == "fuseless" or isinstance(bank["parallel_units"], list):
        raise _DoesNotApply
    width, _ = bank.pop("parallel_units"), bank.pop("strings")
    widths = [width, width + rng.randint(1, 2)]
    has_sides = bank["connection"] in ("double-wye", "h-bridge") and rng.random() < 0.5
    bank["string_units"] = [widths, [width, width]] if has_sides else widths
    bank.pop("reactor_mh", None), bank.pop("reactor_parallel_ohm", None)


def neutral_resistor(rng, document):
    bank = document["bank"]
    if bank["grounding"] != "capacitor" and (bank["grounding"] != "solid" or any(key in bank for key in _DIVIDING[:2])):
        raise _DoesNotApply
    reactance_ohm = 1 / (2 * math.pi * bank["frequency_hz"] * _phase_farads(document))
    bank.pop("neutral_uf", None)
    bank |= {"grounding": "resistor", "neutral_ohm": round(reactance_ohm * 10 ** rng.uniform(-2.5, -0.5), 2)}
    _rewire(document, ("vn", "ig"), rng.choice(("vn", "ig", "vn ig")))


def tuned_filter(rng, document):
    bank, unit = document["bank"], document["unit"]
    if bank["connection"] not in ("double-wye", "single-wye") or any(key in bank for key in _DIVIDING):
        raise _DoesNotApply
    omega, main_f = 2 * math.pi * bank["frequency_hz"], _phase_farads(document)
    kind, ratio = rng.choice((("c-type", rng.uniform(6, 20)), ("double-tuned", rng.uniform(8, 30))))
    auxiliary = {"strings": 2, "series_groups": rng.randint(1, 2),
                 "parallel_units": {"internal": 2, "external": 6, "fuseless": 1}[bank["fusing"]]}
    unit_kv = bank["voltage_kv"] / 3**0.5 / ratio / auxiliary["series_groups"] / rng.uniform(0.7, 0.85)
    unit_f = ratio * main_f * auxiliary["series_groups"] / (2 * auxiliary["parallel_units"])
    auxiliary["unit"] = unit | {"voltage_kv": round(unit_kv, 3), "kvar": round(omega * unit_f * unit_kv**2 * 1e3, 1)}
    series_mh = 1e3 / (omega**2 * main_f * (ratio if kind == "c-type" else rng.choice((6, 12)) ** 2))
    bank |= {"filter": kind, "auxiliary": auxiliary, "reactor_mh": round(series_mh, 3),
             "reactor_parallel_ohm": round(rng.uniform(0.5, 3) / (omega * main_f), 1)}
    if kind == "double-tuned":
        auxiliary |= {"reactor_mh": round(series_mh / ratio, 4), "parallel_ohm": round(0.3 / (omega * main_f), 1)}
    if kind == "double-tuned" or rng.random() < 0.5:
        _rewire(document, (), "ixa ixb ixc")


def line_vts(rng, document):
    if not _has(document, roles.BUS_VOLTAGES):
        raise _DoesNotApply
    needs_ground = "vn" in document["channels"] or document["bank"]["grounding"] not in ("ungrounded", "isolated")
    _rewire(document, roles.BUS_VOLTAGES, rng.choice(("vab vbc", "vbc vca", "vab vbc vca")) + " v3v0" * needs_ground)


def open_delta(rng, document):
    if document["bank"]["grounding"] != "ungrounded" or document["bank"]["connection"] in ("h-bridge", "delta"):
        raise _DoesNotApply
    _rewire(document, (*roles.ON_THE_BUS, "vn"), rng.choice(("vab vbc", "va vb vc", "vab")) + " vod")


def two_cts(rng, document):
    if not _has(document, roles.PHASE_CURRENTS):
        raise _DoesNotApply
    _rewire(document, [rng.choice(("ib", "ib", "ia", "ic"))])


def _own_unbalance(document):
    return [role for role in ("in", "vnn", "vod", *roles.BRIDGE_CURRENTS) if role in document["channels"]]


def one_reference(rng, document):
    if not (own := _own_unbalance(document)):
        raise _DoesNotApply
    _rewire(document, set(roles.ANALOG_ROLES) - set(own), rng.choice(("va", "vab", "ia", "ib", "vc")))


def string_cts(rng, document):
    if any(key in document["bank"] for key in _DIVIDING):
        raise _DoesNotApply
    _rewire(document, (*roles.PHASE_CURRENTS, *roles.BRIDGE_CURRENTS), "strings")


def pole_status(rng, document):
    document["channels"]["breaker"] = ["52A-A", "52A-B", "52A-C"]


def lone_input(rng, document):
    own = _own_unbalance(document)[:1] or ["vn"] * ("vn" in document["channels"])
    if not own:
        raise _DoesNotApply
    _rewire(document, set(roles.ANALOG_ROLES) - set(roles.BRIDGE_CURRENTS if own == ["iha"] else own))


_NAMEPLATES = (delta, delta, unequal_strings, neutral_resistor, tuned_filter, acb)
_WIRINGS = (line_vts, line_vts, open_delta, two_cts, two_cts, one_reference, string_cts, pole_status)


def vary(rng, settings, lone_inputs):
    """Settings with another nameplate, another wiring or both. `lone_inputs` allows wirings that cannot locate."""
    while True:
        document = copy.deepcopy(settings.document)
        nameplate, wiring = rng.choice(_NAMEPLATES), rng.choice(_WIRINGS + (lone_input,) * 2 * lone_inputs)
        try:
            for change in rng.choice(([nameplate], [wiring], [nameplate, wiring])):
                change(rng, document)
            varied = parse_settings(document)
        except (_DoesNotApply, InputError):  # such as more strings than a bank takes CTs for
            continue
        if len(varied.bank().circuit.locations) <= _MOST_LOCATIONS:
            return varied
