"""The relay's board: eight analog inputs, the ADC, status inputs, contacts and lamps."""

from __future__ import annotations

from caprelay.drivers.profile import load_profile

from . import parts
from .parts import X7R, precise, resistor, terminal
from .sheet import OPEN, Board, Sheet

# By the battery's voltage: each of two resistors, and the Zener diode that sets the threshold.
STATUS = {48: ("4.7k", 30), 110: ("15k", 68), 125: ("15k", 75)}
BURDEN_HALVES = {"ct-5a": "7.5", "ct-1a": "7.5", "ct-sensitive": "75"}
INPUTS = ("vt", "vt", "vt", "vt", "ct-5a", "ct-5a", "ct-5a", "ct-sensitive")


def vt_input(board: Board, p: str, n: str) -> Sheet:
    sheet = Sheet(board, "vt", "VT input", "750 V in for 1 V out. Each leg is a protective impedance of 1.2 MΩ.")
    sheet.put(terminal("HI LO", plant=True), 0, 2, "hi0 lo0")
    for leg, end, y in (("hi", p, 1), ("lo", n, 9)):
        for k in range(5):
            sheet.put(parts.HIGH_VOLTAGE, 8 + 4 * k, y, f"{leg}{k} {f'{leg}{k + 1}' if k < 4 else end}")
        sheet.port(end, 38, y)
    sheet.put(precise("1.62k", ppm=10), 30, 1, f"{p} GND", "d")
    sheet.put(precise("1.62k", ppm=10), 30, 9, f"{n} GND", "u")
    sheet.put(parts.C0G_6N8, 35, 3, f"{p} {n}", "d")
    return sheet


def ct_input(board: Board, kind: str, p: str, n: str) -> Sheet:
    sheet = Sheet(board, kind, f"CT input, {kind}", "The terminals take the ring's winding, never the CT's own wires.")
    board.loose.append(parts.RING)
    sheet.put(terminal("S1 S2"), 0, 2, "a b")
    sheet.put(precise(BURDEN_HALVES[kind], "1206"), 11, 1, "a GND", "d")
    sheet.put(precise(BURDEN_HALVES[kind], "1206"), 11, 9, "b GND", "u")
    sheet.put(parts.TVS, 16, 3, "a b", "d")
    for leg, end, y in (("a", p, 1), ("b", n, 9)):
        sheet.put(resistor("499"), 20, y, f"{leg} {end}")
        sheet.port(end, 29, y)
    sheet.put(parts.C0G_22N, 26, 3, f"{p} {n}", "d")
    return sheet


def status_input(board: Board, battery_v: int, line: str) -> Sheet:
    ohms, zener_v = STATUS[battery_v]
    sheet = Sheet(board, "status", "Status input", f"For a {battery_v} V battery. It stays off at half of that.")
    sheet.put(terminal("+ −", plant=True), 0, 2, "plus minus")
    sheet.put(resistor(ohms, "2512"), 8, 4, "plus middle")
    sheet.put(resistor(ohms, "2512"), 12, 4, "middle top")
    sheet.put(parts.zener(zener_v), 20, 4, "led top", "l")
    sheet.put(parts.DIODE, 21, 8, "minus led", "u")
    sheet.put(parts.OPTOCOUPLER, 28, 2, f"led minus {line} GND")
    sheet.put(resistor("22k"), 37, 0, f"+3V3 {line}", "d")
    sheet.port(line, 40, 4)
    return sheet


def _coil(sheet: Sheet, x: float, supply: str, second_pole: str) -> None:
    """Its MOSFET's gate is at (x, 12)."""
    sheet.put(parts.MOSFET, x, 12, "gate drain GND")
    sheet.put(parts.DIODE, x + 3, 8, f"drain {supply}", "u")
    sheet.put(parts.RELAY, x + 12, 2, f"{supply} drain no com nc {second_pole}")
    sheet.put(terminal("NO COM NC", plant=True, left=True), x + 24, 2, "no com nc")


def _gate(sheet: Sheet, line: str) -> None:
    sheet.put(resistor("1k"), 4, 12, f"{line} gate")
    sheet.put(resistor("10k"), 9, 12, "gate GND", "d")


def contact(board: Board, line: str) -> None:
    sheet = Sheet(board, "contact", "Contact", "+12V_OK is there only while the healthy relay is up.")
    _gate(sheet, line)
    _coil(sheet, 13, "+12V_OK", f"{OPEN} {OPEN} {OPEN}")


def lamp(board: Board, line: str) -> None:
    sheet = Sheet(board, "lamp", "Lamp", "For a 12 V LED indicator.")
    _gate(sheet, line)
    sheet.put(parts.MOSFET, 13, 12, "gate drain GND")
    sheet.put(terminal("+ −", left=True), 24, 5, "+12V_OK drain")


def healthy(board: Board) -> None:
    sheet = Sheet(board, "healthy", "Healthy relay", "Only the heartbeat's edges hold it up. It feeds the other coils.")
    sheet.port("HEARTBEAT", 0, 12, "l")
    sheet.put(resistor("10k"), 2, 12, "HEARTBEAT GND", "d")
    sheet.put(resistor("1k"), 4, 12, "HEARTBEAT limited")
    sheet.put(X7R["470n"], 8, 12, "limited pump")
    sheet.put(parts.SCHOTTKY, 13, 17, "GND pump", "u")
    sheet.put(parts.SCHOTTKY, 15, 12, "pump gate")
    sheet.put(X7R["1u"], 20, 12, "gate GND", "d")
    sheet.put(resistor("68k"), 25, 12, "gate GND", "d")
    _coil(sheet, 29, "+12V", f"+12V_OK +12V {OPEN}")


def converter(board: Board) -> None:
    sheet = Sheet(board, "adc", "ADC, clock and analog supply", "Put each capacitor at its pin.", wired=False)
    inputs = " ".join(f"AIN{k}{side}" for k in range(8) for side in "PN")
    sheet.put(parts.ADC, 6, 0, f"{inputs} +3V3A +3V3 CS SCLK MOSI MISO READY RESET CLOCK {OPEN} {OPEN} REFERENCE CORE "
                               "GND GND GND")
    sheet.put(parts.REGULATOR, 32, 0, "+5V GND +3V3A")
    sheet.put(parts.OSCILLATOR, 32, 9, "+3V3 +3V3 GND CLOCK")
    for k, (value, net) in enumerate([("1u", "+5V"), ("1u", "+3V3A"), ("1u", "+3V3A"), ("1u", "+3V3"), ("100n", "+3V3"),
                                      ("220n", "CORE"), ("100n", "REFERENCE")]):
        sheet.put(X7R[value], 27 + 6 * (k % 4), 21 + 9 * (k // 4), f"{net} GND", "d")
    sheet.put(resistor("10k"), 45, 30, "+3V3 CS", "d")


def header(board: Board, signals: dict[str, str]) -> Sheet:
    """`signals` gives the net of each GPIO that is used."""
    sheet = Sheet(board, "header", "Header and supply", "A BeagleBone is wired to the same pins with jumpers.",
                  wired=False)
    nets = {"3V3": "+3V3", "GND": "GND", **signals}
    kind = parts.pi_header([pin for pin, net in signals.items() if net.startswith(("IN", "MISO", "READY"))])
    sheet.put(kind, 8, 0, " ".join(nets.get(pin.name, OPEN) for pin in (*kind.pins, *kind.right) if pin))
    return sheet


def front_end(battery_v: int = 125) -> Board:
    board = Board("front_end", "Relay front end")
    for k, kind in enumerate(INPUTS):
        if kind == "vt":
            vt_input(board, f"AIN{k}P", f"AIN{k}N")
        else:
            ct_input(board, kind, f"AIN{k}P", f"AIN{k}N")
    converter(board)
    for k in (1, 2, 3):
        status_input(board, battery_v, f"IN{k}")
    healthy(board)
    for k in range(1, 10):
        (contact if k <= 3 else lamp)(board, f"OUT{k}")
    lines = {pin: name.upper() for name, pin in load_profile("pi4").terminals.items()}
    sheet = header(board, {"5V": "+5V", "GPIO8": "CS", "GPIO9": "MISO", "GPIO10": "MOSI", "GPIO11": "SCLK", **lines})
    supply = terminal("12V 0V")
    sheet.put(supply._replace(right=(parts.Pin(1, "12V", "PWROUT"), supply.right[1])), 27, 2, "+12V GND")
    return board
