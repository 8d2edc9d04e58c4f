"""Banks, disturbances and summaries for tests of steps that come and go."""

from caprelay.common.samples import Block
from support.banks import bank
from support.simulate import events, simulate

SITE = {"ratio_error": 0.005, "angle_error_deg": 0.2, "rate_hz": 1920, "snr_db": 76}
FUSELESS, FUSED = bank(strings=2), bank(fusing="internal")
DOUBLE = bank("ia ib ic in breaker", "double-wye", fusing="internal")
DOUBLE_WITHOUT_CURRENTS = bank("va vb vc in breaker", "double-wye", tables={"stress": {"max_failures": 3}})
FUSED_ELEMENT_PU = -0.0019


def span(kind, start_s, end_s=None, **keys):
    return {"kind": kind, "start_s": start_s, "end_s": end_s, **keys}


def bird(start_s, end_s, location="A"):
    return span("flashover", start_s, end_s, location=location, groups=1)


def loose(start_s, end_s, location="B", **keys):
    return span("loose_contact", start_s, end_s, location=location, change_pu=FUSED_ELEMENT_PU, **keys)


def run(settings, failures="", *disturbances, **options):
    return events(settings, simulate(settings, failures, *disturbances, **{**SITE, **options}))


def story(found):
    """Each event's type or element, without the alarm that follows the counts."""
    return [e.get("element", e["type"]) for e in found if e.get("element") != "failure"]


def places(relay):
    return relay.status()["zones"]["test"]["locator"]["locations"]


def rows(block, start_s, end_s=None):
    part = slice(round(start_s * SITE["rate_hz"]), end_s and round(end_s * SITE["rate_hz"]))
    return Block(block.analog[part], block.status[part])


def feed(relay, block):
    return [event.as_dict() for event in relay.process(block)]
