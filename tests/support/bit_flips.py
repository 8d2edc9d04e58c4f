"""Starts on a journal with one bit flipped."""

import shutil
import signal
from contextlib import closing

from caprelay.service.journal.journal import Journal
from support.running import made_up_events

SAVED = {"counts": 3}
_LONGEST_CPU_S = 3.0


def _give_up(*_):
    raise RuntimeError("the start does not end")


def small_journal(folder):
    """Its bytes. The spare checkpoint lies beside it."""
    folder.mkdir()
    with closing(Journal(folder)) as journal:
        journal.commit(made_up_events(2), {"saved": SAVED})
    return (folder / "journal.sqlite").read_bytes()


def trouble_after_flip(original, data, bit, folder):
    """None if the journal opens with its checkpoint and takes an event."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    shutil.copy(original / "checkpoint.spare", folder)
    flipped = bytearray(data)
    flipped[bit // 8] ^= 1 << bit % 8
    (folder / "journal.sqlite").write_bytes(flipped)
    before = signal.signal(signal.SIGVTALRM, _give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, _LONGEST_CPU_S)
    try:
        with closing(Journal(folder)) as journal:
            saved = journal.saved
            journal.commit(made_up_events(1), {"saved": {"counts": 4}})
            return f"the checkpoint is {saved}" if saved != SAVED else journal.alarms().get("journal unwritable")
    except Exception as error:
        return repr(error)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
