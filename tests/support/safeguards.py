"""The safeguards on the trip path: the text of each, what stands there without it, and the tests that guard it."""

from typing import NamedTuple


class Safeguard(NamedTuple):
    name: str
    module: str  # under ext/caprelay
    text: str
    without: str
    test_file: str  # under tests
    tests: str  # for pytest's -k


def _in(module, test_file, *rows):
    return [Safeguard(name, module, text, without, test_file, tests) for name, text, without, tests in rows]


_CORE, _FALSE_TRIPS = "core/test_safeguards.py", "protection/test_false_trips.py"
_RACK, _SUPERVISION, _ELEMENTS, _UNBALANCE, _OUTPUTS = (
    f"protection/test_{name}.py" for name in ("rack_fault", "supervision", "elements", "unbalance", "outputs"))

SAFEGUARDS = [
    *_in("core/reports", _CORE, ("the queue's bound", "if not self.full():", "if True:", "full_queue")),
    *_in("core/annunciator", _CORE,
         ("a trip waits for room in the queue", " and not self.context.reports.full()", "", "full_queue")),
    *_in("core/engine", "service/test_continuity.py",
         ("contacts carried through a reload", ".context.contacts | self._carried", ".context.contacts", "no_contact")),
    *_in("core/measurement", _CORE,
         ("the oscillator's renormalisation", "1.5 - 0.5 * squared(self.rotor)", "1.0", "oscillator"),
         ("the limit on a sample", "not fabs(value) < LARGEST_SAMPLE", "value != value", "wild_sample")),
    *_in("core/measurement", "core/test_measurement.py",
         ("a long gap marks its channel", "if self._loss[channel] > self._most_loss:", "if False:", "gap")),
    *_in("core/measurement", _SUPERVISION,
         ("a replaced sample is not handed on", "< self._whole_samples + 2 * TAPS", "< 0", "one_lost_sample")),
    *_in("core/frequency", "core/test_measurement.py",
         ("frequency estimates must agree", " or high_hz - low_hz > allowed_hz", "", "phase_jump")),
    *_in("protection/quantities", _ELEMENTS,
         ("no magnitude during a gap", "if self.measurement.unusable_samples[channels[i]]:", "if False:", "gap")),
    *_in("protection/capacitor_voltage", _SUPERVISION,
         ("no 59C during a gap", "if self.measurement.unusable_samples[channel]:", "if False:", "in_a_gap")),
    *_in("protection/timers", _ELEMENTS,
         ("a function's block", "if self.signals[self._blocks[i]]:", "if False:", "blocks_one")),
    *_in("protection/timers", _SUPERVISION,
         ("dropout below pickup", "DROPOUT = 0.97", "DROPOUT = 1.0", "ripple"),
         ("a long gap clears a timer", "LONGEST_HOLD_S = 1.0", "LONGEST_HOLD_S = 1e9", "long_gap"),
         ("the limit on heat", "MOST_HEAT = 2.0", "MOST_HEAT = 1e30", "heat")),
    *_in("protection/nameplate", _FALSE_TRIPS,
         ("shorts in a lone unit are tolerated", "if self._faults[k].tolerated_short:", "if False:", "lone_unit"),
         ("a wrong ratio is left out", "self._unusable |= <uint64_t>1 << self._misread", "pass", "contradict"),
         ("a sagging input holds the null", "self._holds[k].inputs >> self._misread & 1", "False", "sags_in_service"),
         ("a dead input excuses nothing", "self._n_inputs if proven else 0", "0", "does_not_excuse"),
         ("a breaker's last pole is waited for", "OPENING_S = 0.2", "OPENING_S = 0.0", "restrike")),
    *_in("protection/unbalance", _FALSE_TRIPS,
         ("a CT that reads low restrains", "if comparator.ct_slope:", "if False:", "reads_low"),
         ("negative sequence restrains 21C", "self._negative_sequence_pu - zero_sequence_pu", "0.0", "21c")),
    *_in("core/engine", "drivers/test_goose.py",
         ("the contact word is read whole", "if version % 2 or version != load_acquire(&self._contacts_version):",
          "if False:", "half_written")),
    *_in("protection/timers", _RACK,
         ("timers run back slowly", "0.125, 0.5", "0.0, 0.0", "strikes_again"),
         ("timers forget after a pause", "0.125, 0.5", "0.0, 1e9", "strikes_again")),
    *_in("protection/breaker", _SUPERVISION,
         ("50BF's block", "self._block >= 0 and self.signals[self._block]", "False", "obeys_its_block"),
         ("50BF holds through a gap", "(known and not flowing)", "(not flowing)", "resets_breaker_failure"),
         ("50BF does not operate in a gap", "if flowing and self._elapsed_s", "if self._elapsed_s",
          "resets_breaker_failure"),
         ("50BF's seal-in", "self.signals[self._pickup_flag] or self._started()", "self._started()", "that_was_sent"),
         ("current overrules an open status", "closed = squared(", "closed = False and squared(", "current_flows"),
         ("a live neutral overrules an open status", " or self._live_s > LIVE_S", "", "broken_status"),
         ("a neutral that fell is not live", "self._closed_pu[i] / 2", "0.0", "really_switched_out")),
    *_in("protection/outputs", _OUTPUTS,
         ("a contact's block", "contact.block >= 0 and self.signals[contact.block]", "False", "a_block_stops"),
         ("the latch", "on |= self.signals[contact.latch] != 0", "pass", "latches"),
         ("the minimum trip time", "= contact.min_ticks", "= 0", "minimum_time"),
         ("only an edge resets", " and not self._reset_was_on", "", "rising_edge")),
    *_in("protection/outputs", _SUPERVISION,
         ("a blocked trip starts no 50BF", "block >= 0 and self.signals[block]", "False", "that_was_sent")),
    *_in("protection/outputs", "drivers/test_link.py",
         ("a missing message is no reset", "self._reset_known >= 0 and not", "False and not", "reset_input")),
    *_in("protection/potential", _SUPERVISION,
         ("the loss-of-potential seal-in", "SEAL_CYCLES = 3.0", "SEAL_CYCLES = 1e9", "stays_lost"),
         ("a flashover is no lost VT", "magnitude(w[i]) > OVERLOAD_PU", "False", "large_flashover")),
    *_in("protection/unbalance", _SUPERVISION,
         ("the clipping guard", "if clipped and comparator.compensated", "if False and comparator.compensated", "clip"),
         ("restraint by the system's unbalance", "level -= restraint", "pass", "restrained")),
    *_in("protection/unbalance", _UNBALANCE,
         ("restraint for a failing VT", "level -= vt_restraint", "level -= 0 * vt_restraint", "only_a_rack_fault"),
         ("a lost VT blocks", "term.lost >= 0 and self.signals[term.lost]", "False", "lost_bus_vt"),
         ("a dead input blocks", "squared(phasor[term.channel]) < term.dead_squared", "False", "only_a_rack_fault"),
         ("an open pole is ignored", "BLIND_RADIUS = 0.2", "BLIND_RADIUS = 0.0", "only_a_rack_fault"),
         ("a large null is refused", "> LARGEST_NULL_PU * comparator.gain", "> 1e9", "refused")),
    *_in("protection/unbalance", _RACK,
         ("a fault is not nulled", " or self.signals[self._faulted] > 0", "", "is_not_nulled"),
         ("inrush is ridden through", "INRUSH_S = 0.1", "INRUSH_S = 0.0", "inrush")),
    *_in("protection/nameplate", _RACK,
         ("a fault must fit", "if fit.misfit > CERTAINTY * CERTAINTY + 2 * self._n_inputs:", "if False:", "sound_bank"),
         ("a fault has its angle", "FAULT_COSINE = 0.9", "FAULT_COSINE = -1.0", "sound_bank or its_angle"),
         ("two places are shown twice", " or not self._is_shown_twice()", "", "two_cts"),
         ("an open pole is no fault", "OPEN_POLE_RADIUS = 0.2", "OPEN_POLE_RADIUS = 0.0", "open_pole"),
         ("a failed input is no fault", "< misfit and self._has_failed(c)", "< misfit and False", "sound_bank"),
         ("the backup waits", "if self.signals[self._timed_out_slot] else", "if True else", "backup_delay"),
         ("a suspect input is left out", "if self._verdict.slow:\n            return", "return", "backup_delay")),
    *_in("protection/differential", "protection/test_svc_zones.py",
         ("caution after a through fault", "CAUTION_S = 1.0", "CAUTION_S = 0.0", "outside_fault"),
         ("a current that flows through blocks", "if not opposed and self", "if self", "outside_fault"),
         ("no differential during a gap", "if not usable:", "if False:", "samples_lost or in_a_gap")),
    *_in("protection/directional", "protection/test_svc_zones.py",
         ("a lost VT blocks 67Q", "if forward and live else", "if forward else", "directional")),
    *_in("protection/stress", "protection/test_stress.py",
         ("the stress timer's pause", "elif not self._locator.supervision.holding:", "else:", "timer_pauses"),
         ("a rise of voltage is filtered", "RISE_S = 1.0", "RISE_S = 0.01", "passing_overvoltage")),
]
