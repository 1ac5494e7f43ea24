"""The usual driver, with a `settle` that first moves each lane's noise on."""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from epispec_runtime import jit
from epispec_runtime.ir import INT, PTR, REAL, VOID, Function, Module, Variable
from epispec_runtime.kernel import ATTACHED, Model, Slot
from epispec_runtime.native import Workspace
from epispec_runtime.noise import brownian
from epispec_runtime.noise.brownian import BLOCK, LEVELS

_OWN, _DRAWN, _MOTIONS, _KEY, _STEP, _COUNT, _FORCES = range(7)  # the table, which is ATTACHED


class NoiseCells(NamedTuple):
    """Places in the frame. Each motion's dW/dt is `value + slope * (t - number * step)`.

    A run starts with a whole number as its `key`, and a `number` of -1.
    """

    key: int
    step: int
    number: int
    forces: Sequence[int]  # a value and a slope for each motion


class Driven(Workspace):
    """Its steps are too short for Taylor's method to pay."""

    suits_scipy = False

    def __init__(self, places: NoiseCells, model: Model, lanes: int, folder: Path | None) -> None:
        super().__init__(model, lanes, folder)
        key, step, count, forces = places
        motions = len(forces) // 2
        self._drawn = np.zeros((lanes, motions, 2, BLOCK))
        table = [self.job.settle, self._drawn.ctypes.data, motions, key, step, count, *forces]
        self._table = np.array(table, dtype=np.uint64)
        self._attach(self._table.ctypes.data)
        self._point_to(_compiled(lanes, folder), ["settle"])


@cache
def _compiled(lanes: int, folder: Path | None) -> jit.Library:
    def write() -> str:
        module = Module()
        brownian.fill(fill := module.function("fill", [PTR, PTR, INT, INT, INT]))
        _settle(module.function("settle", [PTR, PTR, PTR]), fill, lanes)
        return str(module)

    return jit.load_fixed(f"noise {lanes}", write, folder)


def _settle(f: Function, fill: Function, lanes: int) -> None:
    frame, each_lane = f.arguments[0], REAL.times(lanes)
    table = f.load(frame + ATTACHED, PTR)
    motions = f.load(table + _MOTIONS, INT)
    keys, steps, counts = (frame + f.load(table + at, INT) * lanes for at in (_KEY, _STEP, _COUNT))
    now, active = (f.load(frame + slot * lanes, each_lane) for slot in (Slot.NOW, Slot.ACTIVE))
    step, count = f.load(steps, each_lane), Variable(counts, each_lane)
    due = (active > 0) & (now >= (count.get() + 1) * step)
    count.set(count.get() + 1, due)
    height = 1 / f.intrinsic("sqrt", step)
    fall = height * -2 / step
    with f.loop(lanes) as lane, f.when(due.lane(lane)), f.loop(motions) as motion:
        number = f.load(counts + lane).cast("fptosi", INT)
        increments = f.load(table + _DRAWN, PTR) + (lane * motions + motion) * (2 * BLOCK)
        at = number & BLOCK - 1
        with f.when(at.equals(0)):
            key = brownian.mixed(brownian.mixed(f.load(keys + lane).cast("fptosi", INT)) + motion)
            exponent = f.load(steps + lane, INT) >> 52
            f.call(fill, VOID, increments, increments + BLOCK, key, exponent, number >> LEVELS)
        bulge = f.load(increments + (at + BLOCK)) * math.sqrt(3)
        forces = (f.load(increments + at) + bulge) * height.lane(lane), bulge * fall.lane(lane)
        for which, force in enumerate(forces):
            f.store(force, frame + (f.load(table + (motion * 2 + (_FORCES + which)), INT) * lanes + lane))
    f.call(f.load(table + _OWN, PTR), VOID, *f.arguments)
    following = Variable(frame + Slot.NEXT * lanes, each_lane)
    following.set(f.least((count.get() + 1) * step, following.get()))
