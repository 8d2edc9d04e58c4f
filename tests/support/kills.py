"""Kills the relay or the broker at random moments while a bank's elements fail, then checks the history.

An MQTT subscriber and a DNP3 master listen throughout.
"""

import random
import time
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

from caprelay.service.control import ask
from caprelay.service.mqtt.session import SETTLE_S
from support.dnp3_master import Master, utc_ms
from support.forked_relay import ForkedRelay
from support.mosquitto import Mosquitto
from support.running import SIGNAL, bank_file, failures_in, stored_events
from support.simulate import save, simulate
from support.waiting import free_port, wait_for

_SPEED = 4
_BROKER_SHARE = 0.4
_CALM_SHARE = 0.04


@dataclass
class Outcome:
    kills: Counter
    n_failures: int
    n_events: int
    n_repeats: int
    n_dnp3_repeats: int
    problems: list


class _Bank:
    """Its life comes as one record after another. Between two, an element fails unseen or a crew repairs it."""

    def __init__(self, folder, chance, tables):
        self.settings, self._folder, self._chance = bank_file(folder, tables, confirm_s=1), folder, chance
        self.failures, self._totals = [], Counter()

    def _fail(self):
        phase = self._chance.choice([phase for phase in "ABC" if self._totals[phase] < 3])
        self._totals[phase] += 1
        self.failures.append((phase, 1, self._totals[phase]))
        return phase

    def next_record(self, state):
        if self._totals.total() > 3:
            ask(state, "repaired")
            self._totals.clear()
        elif self._totals:
            self._fail()
        words = [f"{phase}*{total}@0" for phase, total in self._totals.items()]
        words += [f"{self._fail()}@{time_s + self._chance.uniform(0, 0.4):.4f}" for time_s in (1.2, 1.9, 2.6)]
        return save(simulate(self.settings, " ".join(words), seconds=3.5, **SIGNAL), self._folder / "record")


def _is_confirmed_once(stored):
    open_reports = Counter()
    for event in stored:
        if event["type"] == "repaired":
            open_reports.clear()
        elif event["type"] in ("element_failure", "failure_confirmed"):
            open_reports[event["phase"]] += event["count"] if event["type"] == "element_failure" else -event["count"]
            if open_reports[event["phase"]] < 0:
                return False
    return True


def _problems(bank, stored, printed, heard, polled):
    by_id = {event["id"]: event for event in stored}
    pairs = enumerate(zip_longest(bank.failures, failures_in(stored)), 1)
    wrong = [f"failure {number} was {true}, but the journal has {found}" for number, (true, found) in pairs
             if true != found]
    checks = {
        "a step went unexplained": all(event["type"] != "unexplained_step" for event in stored),
        "a true failure was withdrawn": all(event["type"] != "failure_withdrawn" for event in stored),
        "a failure was confirmed twice": _is_confirmed_once(stored),
        "the journal has a gap": [event["sequence"] for event in stored] == list(range(1, len(stored) + 1)),
        "two events share an id": len(by_id) == len(stored),
        "an event was told that the journal lacks": all(by_id.get(each["id"]) == each for each in printed + heard),
        "events were not delivered in order": list(dict.fromkeys(event["id"] for event in heard)) == list(by_id),
        "DNP3 did not give each event in order, with its time": list(dict.fromkeys(
            (each["sequence"], each["total"], each["utc_ms"]) for each in polled)) == [
            (each["sequence"], each["total"] or 0, utc_ms(each)) for each in stored],
    }
    return wrong[:3] + [problem for problem, passed in checks.items() if not passed]


def run_kills(folder, n_rounds, seed):
    chance, state = random.Random(seed), folder / "state"
    port, kills, printed = free_port(), Counter(), []
    bank = _Bank(folder, chance, f'[dnp3]\nlisten = "127.0.0.1:{port}"\n')
    with Mosquitto(folder, "persistence true", "autosave_interval 1") as broker, Master(port) as master:
        listener = broker.subscribe("-c", "-i", "scada", topic="caprelay/+/event")
        broker.stop()
        broker.start()

        def start():
            return ForkedRelay(bank.settings, record, state, "--mqtt", broker.url, "--speed", _SPEED)

        def kill_relay():
            assert relay.process.poll() is None, relay.log()
            relay.kill()
            printed.extend(relay.events())
            kills["relay"] += 1

        record = bank.next_record(state)
        relay = start()
        try:
            for turn in chance.sample(range(n_rounds), n_rounds):
                # Most rounds wait for the start, so that a slow machine does not spend them all on it.
                if chance.random() < 0.85:
                    relay.wait_for_log("is running")
                time.sleep(chance.uniform(0, 0.5))
                # Only a calm spell lets events be marked as sent, and the kill should fall near that too.
                if chance.random() < _CALM_SHARE:
                    time.sleep(SETTLE_S + chance.uniform(0, 2))
                if turn < _BROKER_SHARE * n_rounds:
                    broker.kill()
                    kills["broker"] += 1
                    time.sleep(chance.uniform(0, 0.3))
                    broker.start()
                    continue
                if "has ended" in relay.log():
                    relay.wait_for_log("is running")
                    record = bank.next_record(state)
                kill_relay()
                relay = start()
            relay.wait_for_log("has ended")
            last = stored_events(state)[-1]
            wait_for(lambda: last["id"] in (event["id"] for event in listener.bodies("event")))
            wait_for(lambda: last["sequence"] in (event["sequence"] for event in master.events()))
        finally:
            relay.kill()
        # The service may have had more to say since, such as that an alarm has cleared.
        stored, printed, heard, polled = (
            [event for event in events if event["sequence"] <= last["sequence"]]
            for events in (stored_events(state), printed, listener.bodies("event"), master.events()))
    return Outcome(kills, len(bank.failures), len(stored), len(heard) - len(stored), len(polled) - len(stored),
                   _problems(bank, stored, printed, heard, polled))
