"""What is fuzzed. A target takes bytes, and may raise InputError and nothing else."""

import itertools
import json
import re
import struct
import tomllib
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from caprelay.analysis.rebalance import rebalance, units_of
from caprelay.analysis.wiring.proposal import suggested_options, with_proposal
from caprelay.analysis.wiring.survey import survey_wiring
from caprelay.bank.template import bank_template
from caprelay.bench.plan.load import load_plan
from caprelay.bench.plan.shipped import shipped_text
from caprelay.bench.rig_file import load_rig
from caprelay.common.samples import Block, Channel, Layout
from caprelay.common.textfile import read_toml
from caprelay.drivers.station_bus.capture import open_capture
from caprelay.records.source import open_source
from caprelay.records.summary import summarise_record
from caprelay.records.unit_sheet import read_sheet
from caprelay.relay.relay import Relay
from caprelay.settings.file import load_settings, parse_settings
from caprelay.settings.logic.compiler import USAGE
from caprelay.simulator.scenario import load_scenario
from fuzz import scada_targets, service_targets
from support import banks, comtrade_forms, other_formats, simulate, station_bus, wirings

ROOT = Path(__file__).resolve().parents[2]
DATA_MARK = b"\n==DAT==\n"  # splits one input into a .cfg and a .dat; without it the input is a .cff
FRAME_MARK = b"F"
MAX_BLOCKS = 4  # a few bytes can declare an hour's gap


@dataclass(frozen=True)
class Target:
    run: Callable[[bytes, Path], None]  # the input, and a folder to put it in
    seeds: Callable[[Path], list[bytes]]
    words: tuple[str, ...] = ()


def _check_blocks(source):
    layout, n_samples = source.layout, 0
    blocks = source.blocks()
    for block in itertools.islice(blocks, MAX_BLOCKS):
        assert block.analog.shape == (len(block), len(layout.analog))
        assert block.status.shape == (len(block), len(layout.status))
        assert not np.isinf(block.analog).any() and block.status.max(initial=0) <= 1
        n_samples += len(block)
    if next(blocks, None) is None:
        assert n_samples == layout.n_samples


def comtrade(data, folder):
    header, mark, rows = data.partition(DATA_MARK)
    path = folder / ("r.cfg" if mark else "r.cff")
    path.write_bytes(header)
    (folder / "r.dat").write_bytes(rows)
    json.dumps(asdict(summarise_record(path)), allow_nan=False)
    _check_blocks(open_source(path))


def comtrade_seeds(folder):
    time_s = np.arange(24) / 3840
    skewed = ["VA,,,kV,1,0,50,-9,9,2000,1,S", "VB,,,A,1,0,0,-9,9,1,1,P"]
    timings = [[(3840, 24)], [(0, 24)], [(3840, 12), (60, 14), (1920, 24)], [(99_000, 24)]]
    seeds = []
    for data_format, rates in itertools.product(("ASCII", "BINARY", "BINARY32", "FLOAT32"), timings):
        header = comtrade_forms.header(rates, data_format=data_format, channels=skewed).encode()
        rows = comtrade_forms.data(comtrade_forms.wave(time_s) / 4, time_s * 1e6, data_format=data_format)
        seeds.append(header + DATA_MARK + rows)
        seeds.append(b"--- file type: CFG ---\n" + header + b"--- file type: DAT ---\n" + rows)
    return seeds


def _one_file(name):
    def run(data, folder):
        (folder / name).write_bytes(data)
        json.dumps(asdict(summarise_record(folder / name)), allow_nan=False)
        _check_blocks(open_source(folder / name))

    return run


def csv_seeds(folder):
    rows = [f"{n / 3840:.6f},{n * 1.5},{n % 2}\n" for n in range(24)]
    uneven = "".join(rows[:9] + rows[12:])
    return [text.encode() for text in (
        "t,VA [kV],52A\n" + "".join(rows), "Model,X\nTime,VA,VB\n(ms),(V),(V)\n" + uneven,
        ("Zeit,VA,VB\n" + uneven).replace(",", ";").replace(".", ","),
        "X,CH1,Start,Increment\nSequence,Volt,0,1e-4\n0,1\n1,2\n2,3\n")]


def cev_seeds(folder):
    return [other_formats.cev(comtrade_forms.wave(np.arange(16) / 3840), trigger=4).encode()]


def zip_seeds(folder):
    header, _, rows = comtrade_seeds(folder)[8].partition(DATA_MARK)
    return [other_formats.zipped(folder / "seed", files, method).read_bytes() for method in (0, 8)
            for files in ({"r.cfg": header, "r.dat": rows}, {"a/r.csv": csv_seeds(folder)[0]})]


_GOOSE = {"goose": {"inputs": [{"id": "52A", "control_block": station_bus.CONTROL_BLOCK, "entry": 1}]}}
_GOOSE_TABLES = banks.bank(tables=_GOOSE).tables
_GOOD_FRAMES = station_bus.stream(range(3992, 4008))


def capture(data, folder):
    """A file, or after FRAME_MARK one frame. That goes last, where a sanitizer sees a read past its end."""
    path = folder / "r.pcap"
    if data.startswith(FRAME_MARK):
        station_bus.write_pcap(path, _GOOD_FRAMES, [(_GOOD_FRAMES[-1][0] + 250_000, data[1:])])
    else:
        path.write_bytes(data)
    _check_blocks(open_capture(path))
    _check_blocks(open_capture(path, ids=["MU1.VA", "52A"], options=_GOOSE_TABLES))


def _write_pcapng(path, *timed_frames):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    section = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    ethernet_in_ns = block(1, struct.pack("<HHIHHB7x", 1, 0, 65535, 9, 1, 9))
    packets = (
        block(6, struct.pack("<5I", 0, *divmod(time_ns, 2**32), len(frame), len(frame)) + frame)
        for time_ns, frame in sorted(itertools.chain(*timed_frames))
    )
    path.write_bytes(section + ethernet_in_ns + b"".join(packets))
    return path


def capture_seeds(folder):
    breaker = [(station_bus.START_NS, station_bus.goose_frame(True, station_bus.double_point(2)))]
    one, other = _GOOD_FRAMES, station_bus.stream(range(3992, 4008), "MU2")
    single = (breaker[0][1], station_bus.sv_frame(8), station_bus.sv_frame([8, 9], quality=1))
    return [FRAME_MARK + frame for frame in single] + [
        write(folder / "seed", *frames).read_bytes()
        for write in (station_bus.write_pcap, _write_pcapng)
        for frames in ([one], [one, breaker], [one, other])
    ]


def _run_relay(settings):
    analog = tuple(Channel(name) for name in {wire.id.casefold(): 0 for wire in settings.analog_wires()})
    status = tuple({wire.id.casefold(): 0 for wire in settings.status_wires()})
    relay = Relay(settings, Layout("fuzz", 32 * settings.frequency_hz, analog, status))
    angles = 2 * np.pi * (np.arange(128)[:, None] / 32 - np.arange(len(analog)) / 3)
    events = relay.process(Block(1e5 * np.cos(angles), np.ones((128, len(status)), np.uint8)))
    json.dumps([relay.status(), *(event.as_dict() for event in events)], allow_nan=False)


def settings(data, folder):
    (folder / "bank.toml").write_bytes(data)
    _run_relay(load_settings(folder / "bank.toml"))


def settings_seeds(folder):
    """Every example, and a bank with each table that the manual shows."""
    files = [*ROOT.glob("firmware_py/caprelay/bank/examples/*.toml"), *ROOT.glob("examples/*/*.toml")]
    texts = [re.sub(r"(?m)^\s*(#.*)?\n", "", path.read_text()) for path in sorted(files)]
    bank = next(text for text in texts if "[bank]" in text and "ia = " in text)
    for page in sorted(ROOT.glob("docs/*.md")):
        for tables in re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL):
            texts.append(tables if "[bank]" in tables or "[relay]" in tables else bank + tables)
    return [text.encode() for text in texts]


def logic(data, folder):
    """Each line is a rule: a condition, or after "=" a value. Rules are named r0, r1 and so on."""
    rules = [
        {"name": f"r{number}", **({"value": line[1:]} if line[:1] == "=" else {"when": line, "action": "alarm"})}
        for number, line in enumerate(data.decode(errors="replace").split("\n")[:8])
    ]
    _run_relay(parse_settings(banks.document(tables={"logic": {"rules": rules}})))


def logic_seeds(folder):
    return [
        b"rms('VA') > 1.1 * 80000 and not input('52A')",
        b"=negative('VA', 'VB', 'VC') / positive('VA', 'VB', 'VC')\non_delay(abs(r0) > 0.1, 0.02)",
        b"=angle(phasor('VN'), polar(1, 30))\nlatch(-90 < r0 <= 90, rising(usable('VA')))",
        b"=max(harmonic('VA', 5), fundamental('VB'), sqrt(frequency()))\noff_delay(r0 >= 2 or true, 1)",
        b"=real(conj(phasor('VA')) * zero('VA', 'VB', 'VC')) - imag(phasor('VB'))\nflag('any trip') # comment",
    ]


def plan(data, folder):
    (folder / "plan.toml").write_bytes(data)
    load_plan(read_toml(folder / "plan.toml"), folder / "plan.toml", load_rig("virtual"), None)


def _toml_in(page):
    return re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def plan_seeds(folder):
    shipped = shipped_text("overcurrent", None, load_rig("virtual"))
    return [text.encode() for text in (shipped, "".join(_toml_in("secondary-plans.md")))]


def rig(data, folder):
    (folder / "rig.toml").write_bytes(data)
    loaded = load_rig(folder / "rig.toml", calibrated=False)
    json.dumps([loaded.delay_s, loaded.contact_names], allow_nan=False)


def rig_seeds(folder):
    stored = sorted(ROOT.glob("tests/compatibility/version_1/*rig.toml"))
    sound = [text.encode() for text in _toml_in("sound.md") if "[sound]" in text]
    return [*(path.read_bytes() for path in stored), *sound]


def scenario(data, folder):
    (folder / "scenario.toml").write_bytes(data)
    json.dumps(load_scenario(folder / "scenario.toml").length_s, allow_nan=False)


def scenario_seeds(folder):
    stored = (ROOT / "tests/compatibility/version_1" / f"{name}.toml" for name in ("scenario", "disturbances"))
    return [*(path.read_bytes() for path in stored), *(text.encode() for text in _toml_in("simulator.md"))]


def wiring(data, folder):
    """As `caprelay init --record`. The input is the header, which holds the names, units and scales."""
    if not (folder / "wired.dat").exists():
        wiring_seeds(folder)
    (folder / "wired.cfg").write_bytes(data)
    found = survey_wiring(open_source(folder / "wired.cfg", min_samples_per_cycle=4))
    kind = {"connection": "single-wye", "grounding": "ungrounded", "rotation": "ABC"} | suggested_options(found)
    text, _ = with_proposal(bank_template("fuzz", fusing="internal", **kind), found, is_template=True)
    parse_settings(tomllib.loads(text))


def wiring_seeds(folder):
    bank = banks.bank("va vb vc vn ia ib ic in breaker", "double-wye")
    header = simulate.save(simulate.simulate(bank, seconds=0.15, rate_hz=1920), folder / "wired").read_text()
    return [text.encode() for text in (header, re.sub(r",V([ABC]),", r",Bus U_L\1,", header).replace(",IN,", ",3I0,"))]


def unit_sheet(data, folder):
    (folder / "units.csv").write_bytes(data)
    zone = wirings.wired("vn").bank()
    units = units_of(zone)
    json.dumps(rebalance(zone, units, read_sheet(folder / "units.csv", units), 0.25, 1), allow_nan=False)


def unit_sheet_seeds(folder):
    sheet = "position,capacitance_uf,serial\nA s1 g1 u2,18.9,K7\nC g2 u1,17900 nF,\nspare,18.25,\n"
    return [sheet.encode(), sheet.replace(",", ";").replace(".", ",").encode("utf-16")]


TARGETS = {
    "plan": Target(plan, plan_seeds, ("[", "{", " = ", "until = ", "others = ", "under = true", "harmonic", "1e9")),
    "unit_sheet": Target(unit_sheet, unit_sheet_seeds, ("spare", "auxiliary", ",", ";", '"', " uF", "e9", "group ")),
    "comtrade": Target(comtrade, comtrade_seeds, ("ASCII", "BINARY", "1991", "99999", ",", "\n", "\x1a", '"', ";")),
    "csv": Target(_one_file("r.csv"), csv_seeds, (",", ";", "\t", '"', "[kV]", "(ms)", "nan", "1e", "12:00:")),
    "cev": Target(_one_file("r.cev"), cev_seeds, ('"TRIG"', '"FREQ"', ">", "*", "-99999")),
    "zip": Target(_one_file("r.zip"), zip_seeds, (".cfg", ".dat", ".cev", "PK")),
    "capture": Target(capture, capture_seeds),
    "modbus": Target(scada_targets.modbus, scada_targets.modbus_seeds),
    "dnp3": Target(scada_targets.dnp3, scada_targets.dnp3_seeds),
    "http": Target(service_targets.http, service_targets.http_seeds, ("\r\n", ": ", "%", "chunked", "CONNECT", ";q=")),
    "trend_log": Target(service_targets.trend_log, service_targets.trend_log_seeds),
    "bookmark": Target(service_targets.bookmark, service_targets.bookmark_seeds, ("[", "{", "null", "NaN")),
    "rig": Target(rig, rig_seeds, ("[", "{", " = ", "tone_output = ", "tone_input = ", "contacts = ")),
    "scenario": Target(scenario, scenario_seeds, ("[[", " = ", "kind = ", "end_s = ", "phases = ")),
    "wiring": Target(wiring, wiring_seeds, ("U", "L1", "3U0", "AB", "52b", "相", "kV", '"', "\\", "#", "unb")),
    "settings": Target(settings, settings_seeds, ("[", "]", "[[", " = ", "{ id = ", "ratio = ", "invert = true")),
    "logic": Target(logic, logic_seeds, (*(f"{name}(" for name in USAGE), " and ", " or ", "not ", " if ", "**")),
}
