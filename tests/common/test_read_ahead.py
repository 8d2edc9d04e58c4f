"""Reading ahead changes nothing but the time."""

import os
import threading
from itertools import islice

import numpy as np
import pytest

from caprelay.common.errors import InputError
from caprelay.common.read_ahead import read_ahead
from caprelay.common.samples import Block, Layout


class Counting:
    layout = Layout("counting", 4000, ())

    def __init__(self, n_blocks, error=None):
        self._n_blocks, self._error, self.readers = n_blocks, error, []

    def blocks(self):
        for size in range(self._n_blocks):
            self.readers.append(threading.current_thread())
            yield Block(np.empty((size, 0)), np.empty((size, 0), np.uint8))
        if self._error:
            raise self._error


@pytest.fixture(autouse=True)
def _two_processors(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})


@pytest.mark.parametrize("n_blocks", [0, 8, 9, 10, 50])
def test_every_block_comes_in_order_and_only_a_long_source_gets_a_thread(n_blocks):
    source = Counting(n_blocks)
    assert [len(block) for block in read_ahead(source).blocks()] == list(range(n_blocks))
    assert (len(set(source.readers)) == 2) == (n_blocks > 9)


def test_an_error_comes_after_all_the_blocks_before_it():
    blocks = read_ahead(Counting(20, InputError("damaged"))).blocks()
    assert len(list(islice(blocks, 20))) == 20
    with pytest.raises(InputError, match="damaged"):
        next(blocks)


def test_it_is_one_block_ahead_and_its_thread_ends_when_it_is_left():
    blocks = read_ahead(source := Counting(1000)).blocks()
    assert len(list(islice(blocks, 20))) == 20
    blocks.close()
    assert len(source.readers) == 21 and not source.readers[-1].is_alive()


def test_one_processor_reads_for_itself(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})
    assert read_ahead(source := Counting(50)) is source
