"""Bank files, records and rigs for the bench's tests."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from caprelay.bench.plan.load import load_plan
from caprelay.bench.plan.shipped import plan_document
from caprelay.bench.rig_file import Rig, RigTables
from caprelay.common.samples import Block, Channel, Layout
from support.banks import document
from support.simulate import save, simulate

NINE_CHANNELS = {"roles": "va vb vc vtla vtlb vtlc vtra vtrb vtrc breaker", "connection": "double-wye",
                 "grounding": "solid", "tap_uf": 600.0}


def _inline(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_inline(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(_inline, value))}]" if isinstance(value, list) else json.dumps(value)


def write_toml(path, tables):
    path.write_text("".join(f"{key} = {_inline(value)}\n" for key, value in tables.items()))
    return path


def bank_and_record(folder, failures="", *disturbances, bank=None, **options):
    tables = document(**(bank or {}))
    simulation = simulate(tables, failures, *disturbances, **options)
    (folder / "record.json").write_text(json.dumps(simulation.answer()))
    return write_toml(folder / "bank.toml", tables), save(simulation, folder / "record.cfg")


def virtual_rig(**flaws):
    return Rig("test rig", RigTables.model_validate({"virtual": flaws}), Path())


def published_steps(rig=None):
    """The shipped `published` plan. Each step has its bank's `settings`, a simulated `source` and the `truth`."""
    rig = rig or virtual_rig()
    return load_plan(plan_document("published", None, rig), Path("published"), rig, None).steps


class Waves(NamedTuple):
    """A source of given samples, in blocks of an awkward size."""

    analog: np.ndarray
    rate_hz: float

    @property
    def layout(self):
        channels = tuple(Channel(f"V{k}", "V") for k in range(self.analog.shape[1]))
        return Layout("waves", self.rate_hz, channels, n_samples=len(self.analog))

    def blocks(self):
        for start in range(0, len(self.analog), 777):
            part = self.analog[start : start + 777].copy()
            yield Block(part, np.zeros((len(part), 0), np.uint8))
