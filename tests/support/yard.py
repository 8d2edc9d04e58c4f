"""Random conditions of a working substation, sized from the nameplate alone. docs/simulator.md gives the ranges."""

import math

from caprelay.bank import roles
from caprelay.bank.branch import Damage

PASSING = ("bird", "wet_insulators", "loose_contact", "vt_element", "loose_terminal", "interference", "swing", "inrush",
           "back_to_back", "traction", "restrike", "ct_saturation")
LEAST_BIRD_GROUPS = 4  # with fewer, one bridged group is a fault that must trip


def element_pu(zone):
    """The least that one element changes a phase's current."""
    circuit = zone.circuit
    volts = abs(circuit.solve().branch_v)
    amperes = [abs(branch.farads(Damage(1)) - branch.farads()) * 2 * math.pi * zone.bank.frequency_hz * v
               for branch, v in zip(circuit.branches.values(), volts, strict=True) if branch.most_elements()]
    return min(amperes) / circuit.base_a


def site(rng, zone):
    """Scenario keys for its transformers and recorder. Gains wander by at most a tenth of an element."""
    return {
        "cvt_q": round(rng.uniform(0.1, 0.35), 3) if rng.random() < 0.3 else 0,
        "skew_s": round(rng.uniform(-450e-6, 450e-6), 6) if rng.random() < 0.15 else 0,
        "gain_wander_pu": min(1e-4, element_pu(zone) / 10) if rng.random() < 0.15 else 0,
    }


def furnace(rng, zone, start_s, end_s):
    return {"kind": "flicker", "start_s": start_s, "end_s": end_s,
            "change_pu": round(rng.uniform(0.3, 1) * min(0.01, 8 * element_pu(zone)), 5)}


def _bursts(rng, start_s, longest_s, **keys):
    """One to four, each over before it could be confirmed."""
    spans = []
    for _ in range(rng.randint(1, 4)):
        spans.append({"start_s": round(start_s, 4), "end_s": round(start_s + rng.uniform(0.05, longest_s), 4), **keys})
        start_s = spans[-1]["end_s"] + rng.uniform(0.3, 1.0)
    return spans


def _either_sign(rng, least, most):
    return rng.choice((-1, 1)) * round(rng.uniform(least, most), 4)


def _one_of(rng, zone, wanted):
    return rng.choice([role for role in zone.channels.analog if wanted(role)] or [None])


def condition(rng, zone, name, start_s):
    """The disturbances of one condition; none where the bank or its wiring cannot have it."""
    place = rng.choice([place for place in zone.circuit.locations if not place.is_auxiliary])
    branch, label, phase = zone.circuit.branches[place], place.label, rng.choice("ABC")
    bank_ohm, any_input = zone.circuit.base_v / zone.circuit.base_a, _one_of(rng, zone, bool)
    vt = _one_of(rng, zone, lambda role: role in ("va", "vb", "vc", "vab", "vbc", "vca"))
    ct = _one_of(rng, zone, lambda role: role in roles.PHASE_CURRENTS)
    start_s = round(start_s, 4)

    def span(kind, length_s, **keys):
        return {"kind": kind, "start_s": start_s, "end_s": length_s and round(start_s + length_s, 4), **keys}

    match name:
        case "bird" if branch.groups >= LEAST_BIRD_GROUPS:
            return [span("flashover", rng.uniform(0.015, 0.06), location=label, groups=1)]
        case "wet_insulators":
            spans = _bursts(rng, start_s, rng.choice((0.4, 0.4, 2.5)), kind="leakage", location=label)
            return [{**burst, "change_pu": round(rng.uniform(5e-4, 2e-3), 5)} for burst in spans]
        case "loose_contact" if branch.most_elements():
            change_pu = (branch.farads(Damage(1)) / branch.farads() - 1) * rng.choice((1, 1, rng.uniform(-3, 3)))
            return _bursts(rng, start_s, 0.5, kind="loose_contact", location=label,
                           change_pu=max(-0.03, min(change_pu, 0.03)))
        case "vt_element" if vt:
            return [span("ratio_step", None, input=vt, change_pu=_either_sign(rng, 3e-3, 1e-2))]
        case "loose_terminal":
            return _bursts(rng, start_s, 0.5, kind="ratio_step", input=any_input,
                           change_pu=-round(10 ** rng.uniform(-2.7, -1.7), 4))
        case "interference":
            size_pu = round(10 ** rng.uniform(-3.3, -2), 5)
            order = rng.choice((2, 3, 5, rng.uniform(0.1, 0.5), rng.uniform(1.6, 6)))
            return [rng.choice((
                span("offset", rng.uniform(0.3, 1.5), input=any_input, change_pu=size_pu),
                span("tone", rng.uniform(0.3, 1.5), input=any_input, change_pu=size_pu / 3,
                     hz=round(order * zone.bank.frequency_hz, 1))))]
        case "swing":
            return [span("frequency", rng.uniform(1, 2), change_hz=_either_sign(rng, 0.1, 0.4))]
        case "inrush":
            return [span("inrush", 3.0, change_pu=round(rng.uniform(0.02, 0.05), 3),
                         decay_s=round(rng.uniform(0.3, 0.6), 2))]
        case "back_to_back":
            tails = [span("offset", 1.5, input=role, change_pu=round(rng.uniform(-0.1, 0.1), 3), decay_s=0.15)
                     for role in zone.channels.analog if role in roles.PHASE_CURRENTS]
            return [span("voltage", rng.uniform(1, 2), change_pu=0.02), *tails]
        case "traction":
            return _bursts(rng, start_s, 1.5, kind="load", phases=rng.choice(("AB", "BC", "AC")),
                           ohm=round(bank_ohm * rng.uniform(2, 8), 1))
        case "restrike":
            return [span("bank_off", rng.uniform(0.3, 1.0), restrike=True)]
        case "ct_saturation" if ct:
            length_s = rng.uniform(0.05, 0.15)
            return [span("fault", length_s, phases=phase + "G", ohm=round(bank_ohm * 0.003, 3)),
                    span("ct_saturation", length_s + 0.05, input=ct, limit_pu=round(rng.uniform(1, 3), 2))]
    return []
