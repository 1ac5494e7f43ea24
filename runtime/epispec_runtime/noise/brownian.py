"""Brownian motions that are built by halving, so that a key gives the same path at any step.

A stretch of time holds two standard normal numbers: the increment over it, and its *bulge*, the mean height
of the path above the chord. Its halves get theirs from these and two fresh draws, which depend on nothing but
the key and the stretch.
"""

import math

from epispec_runtime import elementary
from epispec_runtime.ir import INT, REAL, Function, Value
from epispec_runtime.jumps.draws import as_uniform, logarithm

LEVELS = 7
BLOCK = 2**LEVELS  # steps that are drawn together
LONGEST_STEP = 2.0**29

_WIDTH = 4
_TOP = 1023 + 29 + LEVELS  # the exponent of the stretches that are drawn afresh, as a double holds it
_GOLDEN = 0x9E3779B97F4A7C15


def mixed(bits: Value) -> Value:
    """The last stage of SplitMix64."""
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
    return bits ^ (bits >> 31)


def fill(f: Function) -> None:
    """`fill(increments, bulges, key, exponent, block)` draws a block of steps with that exponent."""
    increments, bulges, key, exponent, block = f.arguments
    wide, lanes = REAL.times(_WIDTH), f.vector([f.constant(lane, INT) for lane in range(_WIDTH)])
    depth = _TOP - LEVELS - exponent

    def ancestor(up: Value) -> Value:
        return f.select(up < 63, block >> f.least(up, 63), 0)

    own = [f.variable(REAL, draw.lane(0)) for draw in _normals(key, _TOP + 1, lanes + ancestor(depth))]
    with f.loop(depth, step=_WIDTH) as first:
        draws = _normals(key, _TOP - (lanes + first), ancestor(f.greatest(depth - (lanes + first), 0)))
        for lane in range(_WIDTH):
            up = depth - (first + lane + 1)
            is_right = (ancestor(f.greatest(up, 0)) & 1).equals(1)
            halves = _halves(own[0].get(), own[1].get(), draws[0].lane(lane), draws[1].lane(lane))
            for variable, (left, right) in zip(own, halves, strict=True):
                variable.set(f.select(is_right, right, left), up >= 0)
    f.store(own[0].get(), increments)
    f.store(own[1].get(), bulges)
    with f.loop(LEVELS) as level:
        count = f.constant(1, INT) << level
        last = f.greatest(count - _WIDTH, 0)
        with f.loop(count, step=_WIDTH) as done:
            at = last - done  # backwards, so that the halves overwrite only what has been read
            draws = _normals(key, exponent + LEVELS - level, lanes + ((block << level) + at))
            halves = _halves(f.load(increments + at, wide), f.load(bulges + at, wide), *draws)
            for array, (left, right) in zip((increments, bulges), halves, strict=True):
                f.store(_in_turn(left, right), array + at * 2)


def _normals(key: Value, exponent: Value | int, position: Value) -> tuple[Value, Value]:
    """Box and Muller's pair, for a stretch."""
    counter = (((position << 11) + exponent) << 1) * _GOLDEN + key
    u, v = (as_uniform(mixed(bits)) for bits in (counter, counter + _GOLDEN))
    radius, angle = key.function.intrinsic("sqrt", logarithm(u) * -2), v * math.tau
    return radius * elementary.call("cos", angle), radius * elementary.call("sin", angle)


def _halves(increment: Value, bulge: Value, u: Value, v: Value) -> list[tuple[Value, Value]]:
    """The increments of the two halves, then their bulges. As a rotation, it keeps them independent."""
    half, eighth, rest = math.sqrt(1 / 2), math.sqrt(1 / 8), math.sqrt(3 / 8)
    shared, lead = increment * half, bulge * rest + u * eighth
    common, apart = bulge * eighth - u * rest, v * half
    return [(shared + lead, shared - lead), (common + apart, common - apart)]


def _in_turn(left: Value, right: Value) -> Value:
    order = ", ".join(f"i32 {side * _WIDTH + lane}" for lane in range(_WIDTH) for side in (0, 1))
    mask = f"<{2 * _WIDTH} x i32> <{order}>"
    return left.function.emit(REAL.times(2 * _WIDTH), f"shufflevector {left}, {right}, {mask}")
