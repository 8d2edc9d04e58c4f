import numpy as np
import pytest

from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Channel, Layout
from caprelay.relay.relay import Relay
from support.banks import bank

RATE_HZ = 1920
TICK_S = 1 / 480
LAYOUT = Layout("test", RATE_HZ, tuple(map(Channel, ("VA", "VB", "VC", "VN", "IX"))), ("S1", "S2"))
TABLES = {"channels": {"ix": {"id": "IX", "ratio": 10}}, "inputs": {"s1": "S1", "s2": "S2"}}


def settings_with(*rules, **tables):
    return bank("va vb vc vn", tables={"logic": {**TABLES, "rules": list(rules)}, **tables})


def signals(seconds, s1=(), s2=(), lost=()):
    """A healthy bus, and in IX 3 A at 30 degrees with 4 A of fifth harmonic. The others are spans of time."""
    time_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ

    def during(spans):
        return np.any([time_s < 0, *((start <= time_s) & (time_s < end) for start, end in spans)], axis=0)

    angle = 2 * np.pi * 60 * time_s
    extra = np.where(during(lost), np.nan, 0.3 * np.cos(angle + np.pi / 6) + 0.4 * np.cos(5 * angle))
    analog = [*(80_000 * np.cos(angle - k * 2 * np.pi / 3) for k in range(3)), 0 * angle, extra]
    return Block(2**0.5 * np.array(analog).T, np.array([during(s1), during(s2)], np.uint8).T)


def changes(relay, block):
    """When the rule called `out` rose and fell."""
    return [event.reported_s for event in relay.process(block) if event.details.get("element") == "out"]


def alarm_on(when, **options):
    return Relay(settings_with({"name": "out", "when": when, "action": "alarm", **options}), LAYOUT)


def test_values():
    expected = {
        "1 + 2 * 3 - -4 / 8": 7.5,
        "fundamental(ix)": 3,
        'RMS("ix")': 5,
        "harmonic(ix, 5)": 4,
        "frequency()": 60,
        'angle(ix, "VA")': 30,
        'abs("VA" - "VB")': 80_000 * 3**0.5,
        'positive("VA", "VB", "VC")': 80_000,
        'negative("VA", "VB", "VC")': 0,
        'zero("VA", "VA", "VA")': 80_000,
        'real("VA" * conj(ix))': 240_000 * 0.75**0.5,
        'imag(ix / "VA" * 8e4)': 1.5,
        "real(polar(2, 60))": 1,
        "min(3, 1, 2) + max(3, 5) * sqrt(4)": 11,
        "v0 * 2  # the first rule\n + 1": 16,
        "1 / 0": None,
        "max(1, sqrt(-1))": None,
    }
    relay = Relay(settings_with(*({"name": f"v{k}", "value": text} for k, text in enumerate(expected))), LAYOUT)
    relay.process(signals(0.5))
    values = dict(zip(expected, relay.status()["zones"]["test"]["logic"].values(), strict=True))
    in_volts = ("abs(", "positive(", "negative(", "zero(", "real(\"")  # single precision leaves a millionth of 80 kV
    assert values == {text: pytest.approx(value, abs=0.08 if text.startswith(in_volts) else 1e-3)
                      for text, value in expected.items()}


@pytest.mark.parametrize(
    ("when", "options", "times_s"),
    [
        ("s1", {}, [0.1, 0.15, 0.2, 0.5]),
        ("S1 AND NOT input('s2')", {}, [0.1, 0.15, 0.2, 0.4]),
        ("s2 or false", {}, [0.4, 0.6]),
        ("s1", {"delay_s": 0.1}, [0.3, 0.5]),
        ("s1", {"dropout_s": 0.1}, [0.1, 0.6]),
        ("off_delay(on_delay(s1, 0.1), 0.05)", {}, [0.3, 0.55]),
        ("off_delay(rising(s2), 0.05)", {}, [0.4, 0.45]),
        ("latch(s1, s2)", {}, [0.1, 0.5]),
        ("s2", {"latch": True}, [0.4]),
        ("s2 and 2.9 < fundamental(ix) <= 3.1 and not rms(ix) >= 6", {}, [0.4, 0.6]),
    ],
)
def test_conditions_and_timers(when, options, times_s):
    block = signals(0.8, s1=[(0.1, 0.15), (0.2, 0.5)], s2=[(0.4, 0.6)])
    assert changes(alarm_on(when, **options), block) == pytest.approx(times_s, abs=2 * TICK_S)


@pytest.mark.parametrize(
    ("when", "n_changes"),
    [("rms(ix) < 1", 0), ("not rms(ix) > 1", 0), ("rms(ix) > 1", 1), ("s1 or rms(ix) < 1", 2), ("not usable(ix)", 4)],
)
def test_a_lost_channel_neither_raises_nor_clears(when, n_changes):
    assert len(changes(alarm_on(when), signals(0.6, s1=[(0.25, 0.3)], lost=[(0.2, 0.4)]))) == n_changes


def test_a_latch_survives_a_restart_and_yields_to_a_reset():
    before, after = alarm_on("s1", latch=True), alarm_on("s1", latch=True)
    before.process(signals(0.2, s1=[(0.1, 0.15)]))
    after.restore(before.checkpoint()[1], 1.0)
    assert changes(after, signals(0.1)) == []
    after.reset()
    assert changes(after, signals(0.1)) == pytest.approx([0.1], abs=TICK_S)


def test_a_rule_trips_on_an_elements_flag():
    rule = {"name": "out", "when": "flag('59', 'Test') and not s1", "action": "trip", "message": "too high"}
    relay = Relay(settings_with(rule, protection={"59": {"pickup_pu": 0.9, "delay_s": 0.1, "action": "none"}}), LAYOUT)
    (event,) = relay.process(signals(0.4, s1=[(0, 0.3)]))
    assert (event.type, event.bank, event.details["message"]) == ("trip", "test", "too high")
    assert event.reported_s == pytest.approx(0.3, abs=TICK_S)
    assert relay.status()["contacts"]["trip"]


@pytest.mark.parametrize(
    ("on_timeout", "invert", "is_on"), [("on", False, True), ("off", True, True), ("on", True, False)]
)
def test_a_goose_input_starts_in_its_time_out_state(on_timeout, invert, is_on):
    settings = bank(
        "va vb vc vn",
        tables={
            "goose": {"inputs": [{"id": "G", "control_block": "a", "entry": 1, "on_timeout": on_timeout}]},
            "logic": {
                "inputs": {"g": {"id": "G", "invert": invert}},
                "rules": [{"name": "out", "when": "g", "action": "alarm"}],
            },
        },
    )
    assert bool(changes(Relay(settings, LAYOUT), signals(0.01))) == is_on


@pytest.mark.parametrize(
    ("when", "message"),
    [
        ("__import__('os').getcwd()", "is not allowed"),
        ("open('x')", "not a function"),
        ("s1 == s2", "is not allowed"),
        ("rms('VA') > 100 kV", "cannot be read at"),
        ("(s1", "close every bracket"),
        ("", "cannot be read"),
        ("rms('VA')", "is a number, where a condition"),
        ("'VA' > 1", "abs()"),
        ("s1 + 1 > 0", "is a condition"),
        ("rms('VAA') > 1", "Did you mean 'VA'"),
        ("input('S9')", "not a wired status input"),
        ("out", "not an earlier rule"),
        ("on_delay(s1)", "on_delay(condition, seconds)"),
        ("on_delay(s1, rms(ix))", "plain number"),
        ("harmonic(ix, 2.5) > 1", "whole number"),
        ("1e999 > 1", "is not allowed"),
        ("x" * 2001, "limit of 2000"),
        ("(" * 500 + "s1" + ")" * 500, "nested"),
        ("not " * 400 + "s1", "nested"),
        ("-" * 1990 + "1 > 0", "nested"),
    ],
)
def test_a_bad_expression_is_refused_at_load(when, message):
    with pytest.raises(InputError, match=r"\[logic.rules\] out: ") as refusal:
        settings_with({"name": "out", "when": when})
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"when": "flag('87B')"}, "not a flag of this relay"),
        ({"when": "s1", "zone": "bus"}, "not a zone"),
        ({"when": "harmonic(ix, 20) > 1"}, "Sample faster"),
        ({"name": "failure", "when": "s1"}, "defined twice"),
        ({"name": "s1", "when": "s2"}, "names two things"),
        ({"name": "a b", "when": "s2"}, "is not a name"),
        ({"value": "1", "action": "trip"}, "goes with when"),
        ({}, "exactly one of"),
    ],
)
def test_a_bad_rule_is_refused_before_the_first_sample(rule, message):
    with pytest.raises(InputError, match=message):
        Relay(settings_with({"name": "out", **rule}), LAYOUT)
