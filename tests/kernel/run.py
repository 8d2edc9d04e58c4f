"""The drivers, `tune`, `doctor` and the service on a real PREEMPT_RT kernel, with a modelled ADC, under load."""

import argparse
import json
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import tomli_w

from caprelay.drivers.profile import load_profile
from caprelay.records.source import open_source, read_all
from caprelay.settings.file import load_settings
from caprelay.simulator.scoring import score
from kernel.machine import Machine
from support.banks import document, located
from support.board_faults import Timekeeper, audit, unannounced_slips
from support.board_rig import Rig
from support.simulate import events, save, simulate

PROFILE = load_profile("beaglebone-black")
FOLDER = Path(__file__).resolve().parents[2] / "build/kernel"
WORK = FOLDER / "work"
CONTACTS = {"trip": "out1", "alarm": "out3"}
LAST_S = 0.03  # of a record: it starts again at its end, and what the relay makes of that does not count


def wire(name, bank, source):
    """Writes the settings, and the module's rows: the codes behind the chip's filter, and the status lines."""
    rig = Rig(WORK / name, bank, source, "beaglebone-black", armed=True)
    (WORK / f"{name}.toml").write_text(tomli_w.dumps({
        **rig.document, "board": {**rig.document["board"], "profile": "beaglebone-black"}}))
    volts, layout = rig.volts[:, :8], source.layout
    n_rows = int(len(volts) * PROFILE.rate_hz / layout.rate_hz)
    hz = np.fft.rfftfreq(len(volts), 1 / layout.rate_hz)[: n_rows // 2 + 1, None]
    spectrum = np.fft.rfft(volts, axis=0)[: len(hz)] * np.sinc(hz / 4000) ** 3 * np.cos(np.pi * hz / 4000)
    codes = np.fft.irfft(spectrum, n_rows, axis=0) * n_rows / len(volts) * 2**23 / 1.2
    status = read_all(source).status[(np.arange(n_rows) * layout.rate_hz / PROFILE.rate_hz).astype(int)]
    lines = np.full(n_rows, -1)
    for channel, pin in rig.document["board"]["status"].items():
        lines -= status[:, layout.status.index(channel)].astype(int) << PROFILE.pin(pin).line
    np.column_stack([np.rint(codes), lines]).astype(np.int32).tofile(WORK / f"{name}.rows")
    return n_rows / PROFILE.rate_hz


def result(name):
    return json.loads((WORK / f"{name}.json").read_text())


def judge_doctor():
    untuned, tuned = ({check["check"]: check for check in result(name)["checks"]} for name in ("untuned", "tuned"))
    for name, checks in (("without", untuned), ("with", tuned)):
        found = [checks[key]["found"] for key in ("interrupts", "loss", "latency")]
        print(f"  {name} the tuning:", *found, sep="\n    ")
    return {"the kernel is PREEMPT_RT": tuned["kernel"]["result"] == "ok",
            "the load loses samples without the tuning": untuned["loss"]["result"] != "ok",
            "doctor warns of the untuned threads": untuned["interrupts"]["result"] == "warning",
            "tuned, no sample is lost": result("tuned")["ok"] and tuned["loss"]["result"] == "ok"}


def judge_samples():
    analog, health = np.load(WORK / "samples.npy"), result("samples")
    # The rows are whole cycles of the converter's own clock, so that its error does not show.
    rows, wrong_pu, misplaced = audit(analog, PROFILE.rate_hz, clock_error=0)
    n_misplaced = int(np.sum(np.abs(misplaced) > 0.02))
    print(f"  {len(rows)} of {len(analog)} samples arrived, {n_misplaced} out of place; {health['pulses']} narrow "
          f"pulses, {health['faults']['fifo_overflow']} overflows, {health['restarts']} restarts")
    return {"the stalls overflow the FIFO": health["faults"]["fifo_overflow"] > 10 and health["pulses"] > 10,
            "most samples arrive": len(rows) > 0.7 * len(analog),
            "none is wrong or misplaced": wrong_pu.max() < 1e-3 and not n_misplaced}


def judge_service(part, replayed, duration_s):
    run, end_s = result(part), duration_s - LAST_S
    live = [event for event in run["events"] if event.get("reported_s", 0) < end_s - 0.01]
    closed_s = {}
    for name, terminal in CONTACTS.items():
        pin = PROFILE.pin(terminal)
        moves = [(row / PROFILE.rate_hz, level) for row, line, level in run["changes"]
                 if line == 32 * list(PROFILE.chips).index(pin.chip) + pin.line]
        closed_s[name] = next((time_s for time_s, level in moves if level and time_s < end_s), None)
    due_s = {name: next((event["reported_s"] for event in replayed if event["type"] == name), None)
             for name in CONTACTS}
    print(f"  failures {located(live)}, and in replay {located(replayed)}")
    print(f"  contacts {closed_s}, and in replay {due_s}")
    return {"the failures are those of replay": located(live) == located(replayed) != [],
            "the contacts close as in replay, within 50 ms": all(
                closed_s[name] == time_s or (closed_s[name] and time_s and abs(closed_s[name] - time_s) < 0.05)
                for name, time_s in due_s.items()),
            "the heartbeat runs": run["beats"] > 150 * duration_s,
            "every contact is released at the end": sum(2 * level - 1 for _, _, level in run["changes"]) == 0}


def service_judge(name, bank, source):
    return partial(judge_service, name, events(bank, source), wire(name, bank, source))


def sound_judge(failing):
    save(failing, WORK / "sound.cfg")
    analog = {name: {"input": k, "front_end": "direct", "ratio": 2 * 138e3 * np.sqrt(2 / 3).item()}
              for k, name in enumerate(("VA", "VB", "VC", "VN"), 1)}
    for name, tables in {
        "sound": document(),
        "rig": {"sound": {"device": "hw:Loopback,0", "input_device": "hw:Loopback,1", "loopback": True}},
        "listen": {**document(), "board": {"adc": "sound", "device": "hw:Loopback,1", "full_scale_v": 1,
                                           "analog": analog}},
    }.items():
        (WORK / f"{name}.toml").write_text(tomli_w.dumps(tables))

    def judge():
        heard = list(map(json.loads, (WORK / "sound.json").read_text().splitlines()))
        health, (rows, wrong_pu, misplaced) = result("listen"), audit(np.load(WORK / "listen.npy"), 4000, 0)
        print(f"  failures {located(heard)}; {health['lost'] / 4000:.3f} s lost to an overrun, and "
              f"{health['samples'] / 4000:.3f} s of samples in {health['elapsed_s']:.3f} s")
        return {"a record played out and read back scores right": not score(failing.answer(), heard).problems,
                "an overrun is one gap": health["faults"]["fifo_overflow"] == 1
                and not unannounced_slips(rows, misplaced),
                "the samples keep time, within 30 ms": abs(health["samples"] / 4000 - health["elapsed_s"]) < 0.03,
                "none is wrong": wrong_pu.max() < 1e-3}

    return judge


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="any of doctor, samples, trip, sound and record; by default all")
    parser.add_argument("--record", type=Path, help="a record with its answer beside it, which names its bank")
    options = parser.parse_args()
    shutil.rmtree(WORK, ignore_errors=True)
    wire("clock", document(), Timekeeper(1))
    failing = simulate(document(), "B@1.1 B*11@1.4", rate_hz=12_000, seconds=2.1)
    judges = {"doctor": judge_doctor, "samples": judge_samples, "trip": service_judge("trip", document(), failing),
              "sound": sound_judge(failing)}
    if record := options.record:
        settings = load_settings(record.parent / json.loads(record.with_suffix(".json").read_text())["bank"])
        judges["record"] = service_judge("record", settings.document, open_source(record, ids=settings.channel_ids()))
    if set(options.parts) - set(judges):
        parser.error(f"the parts are {', '.join(judges)}")
    parts = [part for part in judges if part in options.parts or not options.parts]
    Machine(FOLDER).run(["/usr/bin/env", "OPENBLAS_NUM_THREADS=1", "PATH=/usr/bin:/bin", sys.executable,
                         Path(__file__).resolve().with_name("guest.py"), WORK, *parts], WORK, timeout_s=1800)
    passed = []
    for part in parts:
        print(part)
        for claim, holds in judges[part]().items():
            print(f"  {'ok    ' if holds else 'FAILED'} {claim}")
            passed.append(holds)
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
