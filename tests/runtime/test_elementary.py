"""The vector functions, against mpmath and the C library."""

import ctypes
import math

import mpmath
import numpy as np
import pytest

from epispec.files import cache_folder
from epispec_runtime import elementary, jit
from epispec_runtime.ir import INT, PTR, REAL, Module

COUNT = 1600
ODD = [
    0.0,
    math.inf,
    -math.inf,
    math.nan,
    5e-324,
    -1e-310,
    1e308,
    -1e308,
    709.7,
    -745.0,
    -800.0,
    1e22,
    1,
    -1,
    2,
    0.5,
]


def applied(name, width, *arrays):
    module, type = Module(), REAL.times(width)
    f = module.function("apply", [INT, *[PTR] * (len(arrays) + 1)])
    count, out, *given = f.arguments
    with f.loop(count, step=width) as at:
        f.store(elementary.call(name, *(f.load(each + at, type) for each in given)), out + at)
    library, arrays = jit.load(str(module), cache_folder()), [np.array(each, dtype=float) for each in arrays]
    found = np.empty_like(arrays[0])
    apply = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * (len(arrays) + 2))(library.address("apply"))
    apply(len(found), *(each.ctypes.data for each in (found, *arrays)))
    return found


def arguments(name):
    random = np.random.default_rng(0)

    def spread(low, high, signed=True):
        sizes = [*10 ** random.uniform(low, high, COUNT // 2), *random.uniform(0, 2, COUNT // 2)]
        return sizes * random.choice([-1, 1] if signed else [1], COUNT)

    if name == "pow":
        return [spread(-3, 3, signed=False), spread(-2, 2)[::-1]]
    if name in ("sin", "cos", "tan"):
        return [np.concatenate([spread(-5, 9), np.arange(800) ** 2 * (math.pi / 2)])]
    return [spread(-300, 300, signed=False) if name.startswith("log") else spread(-5, 2.84)]


NAMES = ["exp", "expm1", "tanh", "log", "log10", "pow", "sin", "cos", "tan", "atan", "sinh", "cosh"]
ULPS = {"tan": 3, "atan": 1.5, "sinh": 2, "cosh": 1.5}


@pytest.mark.parametrize("name", NAMES)
def test_within_its_ulps_and_the_same_at_every_width(name):
    given = arguments(name)
    found = applied(name, jit.native_width(), *given)
    np.testing.assert_array_equal(found, applied(name, 1, *given))
    with mpmath.workprec(100):
        exact = map(getattr(mpmath, "power" if name == "pow" else name), *(each.tolist() for each in given))
        ulps = [abs(right - x) / math.ulp(x) for right, x in zip(exact, found.tolist(), strict=True)]
    assert max(ulps) < ULPS.get(name, 1.1)


@pytest.mark.parametrize("name", NAMES)
def test_odd_arguments(name):
    given = [np.repeat(ODD, len(ODD)), np.tile(ODD, len(ODD))] if name == "pow" else [ODD]
    with np.errstate(all="ignore"):
        right = getattr(np, {"pow": "power", "atan": "arctan"}.get(name, name))(*given)
    np.testing.assert_allclose(applied(name, jit.native_width(), *given), right, rtol=5e-16, atol=1e-323)


def test_what_can_be_exact_is():
    """`floor(log10(1000))` and `2^k == 8` depend on it."""
    assert applied("log10", 1, [10.0**k for k in range(23)]).tolist() == list(range(23))
    bases, powers = np.repeat(np.arange(1, 31), 11), np.tile(np.arange(11), 30)
    assert applied("pow", 1, bases, powers).tolist() == (bases**powers).tolist()
    assert applied("pow", 1, bases**2, 0.5 + 0 * bases).tolist() == bases.tolist()
    assert applied("cos", 1, np.arange(9) * math.pi).tolist() == [(-1) ** k for k in range(9)]
