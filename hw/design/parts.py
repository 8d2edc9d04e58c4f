"""The parts. `seen` says that the exact number was found in a datasheet, a KiCad library or a public parts list.

The others follow their maker's numbering, and are not checked. Footprints are named as in KiCad's libraries.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple


class Pin(NamedTuple):
    number: int
    name: str
    kind: str = "PASSIVE"  # one of SKiDL's pin types


class Kind(NamedTuple):
    prefix: str
    symbol: str
    value: str
    footprint: str
    maker: str
    number: str
    seen: bool
    pins: tuple[Pin | None, ...] = (Pin(1, "1"), Pin(2, "2"))  # of a box, its left side; None leaves a space
    right: tuple[Pin | None, ...] = ()
    rating: str = ""
    model: str = ""  # in ngspice


def _pins(text: str, kind: str = "PASSIVE") -> tuple[Pin | None, ...]:
    """From words such as 17:CS:INPUT."""
    return tuple(None if word == "-" else Pin(int(word.split(":")[0]), *[*word.split(":")[1:], kind][:2])
                 for word in text.split())


def _code(value: str) -> str:
    """1.62k is 1K62, and 7.5 is 7R5."""
    digits, letter = (value[:-1], "K") if value.endswith("k") else (value, "R")
    return digits.replace(".", letter) if "." in digits else digits + letter


_SIZES = {"0805": "R_0805_2012Metric", "1206": "R_1206_3216Metric", "2512": "R_2512_6332Metric"}


def resistor(value: str, size: str = "0805") -> Kind:
    reel, rating = ("K", "1 %, 1 W") if size == "2512" else ("R", "1 %")
    return Kind("R", "resistor", value, f"Resistor_SMD:{_SIZES[size]}", "Yageo", f"RC{size}F{reel}-07{_code(value)}L",
                False, rating=rating)


def precise(value: str, size: str = "0805", ppm: int = 25) -> Kind:
    return resistor(value, size)._replace(number=f"RT{size}BR{'D' if ppm == 25 else 'B'}07{_code(value)}L",
                                          rating=f"0.1 %, {ppm} ppm/K")


def _capacitor(value: str, number: str, rating: str) -> Kind:
    return Kind("C", "capacitor", value, "Capacitor_SMD:C_0805_2012Metric", "Murata", number, True, rating=rating)


HIGH_VOLTAGE = precise("240k", "1206")._replace(maker="Vishay", number="TNPV1206240KBEEA", seen=True,
                                                rating="0.1 %, 25 ppm/K, 700 V")
C0G_6N8 = _capacitor("6.8n", "GRM2195C1H682JA01D", "C0G, 5 %")
C0G_10N = _capacitor("10n", "GRM2195C1H103FA01D", "C0G, 1 %")
C0G_22N = _capacitor("22n", "GRM21B5C1H223JA01L", "C0G, 5 %")
X7R = {value: _capacitor(value, number, "X7R, 50 V") for value, number in {
    "100n": "GRM21BR71H104KA01L", "220n": "GRM21BR71H224KA01L", "470n": "GRM21BR71H474KA88L",
    "1u": "GRM21BR71H105KA12L"}.items()}

_SOT23, _SOT23_DIODE = "Package_TO_SOT_SMD:SOT-23", _pins("1:A 3:K")
DIODE = Kind("D", "diode", "1N4148W", "Diode_SMD:D_SOD-123", "Diodes Inc.", "1N4148W-7-F", True, _pins("2:A 1:K"),
             model="diode")
SCHOTTKY = Kind("D", "diode", "BAT54", _SOT23, "onsemi", "BAT54LT1G", True, _SOT23_DIODE)
TVS = Kind("D", "tvs", "SMAJ5.0CA", "Diode_SMD:D_SMA", "Littelfuse", "SMAJ5.0CA", True, model="tvs")


def zener(volts: int) -> Kind:
    return Kind("D", "zener", f"{volts} V", _SOT23, "onsemi", f"BZX84C{volts}LT1G", volts == 75, _SOT23_DIODE,
                model=f"zener{volts}")


MOSFET = Kind("Q", "mosfet", "AO3400A", _SOT23, "Alpha & Omega", "AO3400A", True, _pins("1:G:INPUT 3:D 2:S"))
OPTOCOUPLER = Kind("U", "box", "SFH618A-3", "Package_DIP:DIP-4_W7.62mm", "Vishay", "SFH618A-3", True,
                   _pins("1:A 2:K"), _pins("4:C:OPENCOLL 3:E"), model="optocoupler")
RELAY = Kind("K", "box", "G2RL-2", "Relay_THT:Relay_DPDT_Omron_G2RL", "Omron", "G2RL-2-DC12", True,
             _pins("1:COIL - 8:COIL"), _pins("4:NO1 3:COM1 2:NC1 5:NO2 6:COM2 7:NC2"))
OP_AMP = Kind("U", "op_amp", "OPA197", "Package_SO:SOIC-8_3.9x4.9mm_P1.27mm", "Texas Instruments", "OPA197IDR", True,
              _pins("3:+:INPUT 2:-:INPUT 6:OUT:OUTPUT 7:V+:PWRIN 4:V-:PWRIN"))
REGULATOR = Kind("U", "box", "MCP1700, 3.3 V", _SOT23, "Microchip", "MCP1700T-3302E/TT", True,
                 _pins("3:IN 1:GND", "PWRIN"), _pins("2:OUT:PWROUT"))
OSCILLATOR = Kind("Y", "box", "8.192 MHz", "Oscillator:Oscillator_SMD_Abracon_ASE-4Pin_3.2x2.5mm", "Abracon",
                  "ASE-8.192MHZ-LC-T", True, _pins("4:VDD:PWRIN 1:EN:INPUT 2:GND:PWRIN"), _pins("3:OUT:OUTPUT"))
ADC = Kind(
    "U", "box", "ADS131M08", "Package_QFP:LQFP-32_5x5mm_P0.5mm", "Texas Instruments", "ADS131M08IPBSR", True,
    _pins("29:AIN0P 30:AIN0N 32:AIN1P 31:AIN1N 1:AIN2P 2:AIN2N 4:AIN3P 3:AIN3N 5:AIN4P 6:AIN4N 8:AIN5P 7:AIN5N "
          "9:AIN6P 10:AIN6N 12:AIN7P 11:AIN7N", "INPUT"),
    _pins("15:AVDD:PWRIN 26:DVDD:PWRIN 17:CS 19:SCLK 21:DIN 20:DOUT:TRISTATE 18:DRDY:OUTPUT 16:SYNC/RESET 23:CLKIN "
          "22:XTAL2:OUTPUT 27:NC:PASSIVE 14:REFIN:PASSIVE 24:CAP:PASSIVE 13:AGND:PWRIN 28:AGND:PWRIN 25:DGND:PWRIN",
          "INPUT"))
DAC = Kind("U", "box", "DAC8568B", "Package_SO:TSSOP-16_4.4x5mm_P0.65mm", "Texas Instruments", "DAC8568IBPWR", True,
           _pins("3:AVDD:PWRIN 2:SYNC 16:SCLK 15:DIN 1:LDAC 9:CLR - - 14:GND:PWRIN", "INPUT"),
           _pins("4:VOUTA 13:VOUTB 5:VOUTC 12:VOUTD 6:VOUTE 11:VOUTF 7:VOUTG 10:VOUTH 8:VREF", "OUTPUT"))


def terminal(names: str, *, plant: bool = False, left: bool = False) -> Kind:
    """Those that meet plant have the wider pitch. `left` puts the pins on that side."""
    pins, n = tuple(Pin(k, name) for k, name in enumerate(names.split(), 1)), len(names.split())
    footprint, value, number = (
        (f"Connector_Phoenix_GMSTB:PhoenixContact_GMSTBA_2,5_{n}-G-7,62_1x0{n}_P7.62mm_Horizontal",
         f"GMSTBA 2,5/{n}", {2: "1766233", 3: "1766246"}[n]) if plant else
        (f"TerminalBlock_Phoenix:TerminalBlock_Phoenix_MKDS-1,5-{n}-5.08_1x0{n}_P5.08mm_Horizontal",
         f"MKDS 1,5/{n}", {2: "1715721", 3: "1715734"}[n]))
    return Kind("J", "box", value, footprint, "Phoenix Contact", number, plant, pins * left, pins * (not left),
                "with its plug, GMSTB 2,5-ST-7,62" if plant else "")


_HEADER = """3V3 5V GPIO2 5V GPIO3 GND GPIO4 GPIO14 GND GPIO15 GPIO17 GPIO18 GPIO27 GND GPIO22 GPIO23 3V3 GPIO24 GPIO10
GND GPIO9 GPIO25 GPIO11 GPIO8 GND GPIO7 GPIO0 GPIO1 GPIO5 GND GPIO6 GPIO12 GPIO13 GND GPIO19 GPIO16 GPIO26 GPIO20 GND
GPIO21"""


def pi_header(inputs: Collection[str]) -> Kind:
    """Every other GPIO counts as an output, so that the rules check finds two that drive one net."""
    kinds = {1: "PWROUT", 2: "PWROUT", 6: "PWROUT"}
    pins = [Pin(k, name, "INPUT" if name in inputs else "OUTPUT" if "GPIO" in name else kinds.get(k, "PASSIVE"))
            for k, name in enumerate(_HEADER.split(), 1)]
    return Kind("J", "box", "Raspberry Pi header", "Connector_PinHeader_2.54mm:PinHeader_2x20_P2.54mm_Vertical",
                "Würth", "61304021121", True, tuple(pins[::2]), tuple(pins[1::2]))


RING = Kind("T", "", "2000:1 ring CT", "", "any", "", False, rating="100 A, with room for five turns; not on the board")
