import numpy as np
import pytest

from support.banks import document
from support.board_faults import Timekeeper, audit
from support.board_rig import Rig


def test_a_reader_that_is_late_gets_a_row_for_every_sample_and_the_newest_intact(tmp_path):
    run = Rig(tmp_path, document(), Timekeeper(1), rate_hz=2000).run(end_s=9.5)
    rows, wrong_pu, misplaced = audit(run.analog, 2000)
    assert len(run.analog) == run.health["samples"] == pytest.approx(run.elapsed_s * 2000, abs=4)
    assert rows.tolist() == list(range(run.health["overruns"], len(run.analog)))
    assert len(rows) == 8191
    assert wrong_pu.max() < 5e-3
    assert np.abs(misplaced).max() < 0.02
    assert run.status.all()
    assert run.health["lost"] == 0
