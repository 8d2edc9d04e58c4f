"""The bench's board: a DAC8568 and eight bipolar outputs."""

from __future__ import annotations

from . import parts
from .front_end import header
from .parts import X7R, Pin, precise, resistor, terminal
from .sheet import Board, Sheet


def _amplifier(sheet: Sheet, x: float, y: float, nets: str, capacitors_at: tuple[float, float]) -> None:
    sheet.put(parts.OP_AMP, x, y, f"{nets} +5VA -5VA")
    for k, rail in enumerate(("+5VA", "-5VA")):
        sheet.put(X7R["100n"], capacitors_at[0] + 5 * k, capacitors_at[1], f"{rail} GND", "d")


def output(board: Board, source: str) -> None:
    sheet = Sheet(board, "output", "Output", "A 2 kHz Butterworth filter: out = 2 × DAC − 2.5 V. LOOP is 0.4 of it.")
    sheet.put(resistor("5.62k"), 3, 6, f"{source} middle")
    sheet.put(resistor("11.3k"), 9, 6, "middle plus")
    sheet.put(parts.C0G_10N, 8, 0, "middle drive")
    sheet.put(parts.C0G_10N, 14, 6, "plus GND", "d")
    sheet.put(precise("10k"), 14, 15, "REF_2V5 minus")
    sheet.put(precise("10k"), 22, 15, "minus drive")
    _amplifier(sheet, 20, 6, "plus minus drive", (43, 16))
    sheet.put(resistor("24.9"), 29, 7, "drive out")
    sheet.put(precise("1.47k"), 35, 7, "out loop", "d")
    sheet.put(precise("1k"), 35, 11, "loop GND", "d")
    sheet.put(terminal("OUT GND LOOP", left=True), 45, 5, "out GND loop")


def converter(board: Board) -> None:
    sheet = Sheet(board, "dac", "DAC and reference", "LDAC rests grounded, as the datasheet asks when it is unused.",
                  wired=False)
    sheet.put(parts.DAC, 6, 0, f"+3V3 SYNC SCLK MOSI LDAC CLEAR GND {' '.join(f'DAC{k}' for k in range(1, 9))} VREF")
    _amplifier(sheet, 30, 4, "VREF REF_2V5 REF_2V5", (32, 25))
    for k, (kind, nets) in enumerate([(X7R["1u"], "+3V3 GND"), (X7R["220n"], "VREF GND"), (resistor("10k"), "LDAC GND"),
                                      (resistor("10k"), "+3V3 CLEAR"), (resistor("10k"), "+3V3 SYNC")]):
        sheet.put(kind, 2 + 6 * k, 25, nets, "d")


def output_stage() -> Board:
    board = Board("output_stage", "Bench output stage")
    for k in range(1, 9):
        output(board, f"DAC{k}")
    converter(board)
    sheet = header(board, {"GPIO18": "SYNC", "GPIO20": "MOSI", "GPIO21": "SCLK", "GPIO26": "LDAC"})
    pins = (Pin(1, "+5V", "PWROUT"), Pin(2, "0V"), Pin(3, "−5V", "PWROUT"))
    sheet.put(terminal("+ 0 −")._replace(right=pins), 27, 2, "+5VA GND -5VA")
    return board
