"""`exp`, `log`, `cos` and the like, for whole vectors. The C library takes one number at a time.

Each is within one to three units in the last place, and gives the same bits at every width. A lane whose
argument is out of the usual range gets the C library's value, so infinities and NaN are as there.
"""

import math
import re
from collections.abc import Callable, Sequence
from fractions import Fraction

from epispec_runtime.ir import INT, REAL, Function, Module, Value

_SYMBOL = re.compile(rb"epispec_vector_[a-z0-9]+_x[0-9]+")

_Pair = tuple[Value, Value]  # a number, and what it lost in rounding
_Result = tuple[Value, Value]  # a value, and the lanes where it holds

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in a double's last bits
# The first has bits to spare, so its multiples are exact.
_LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_PER_LOG_10 = (0.4342944819032518, 1.098319650216765e-17)
_TWO_THIRDS = (2 / 3, float(Fraction(2, 3) - Fraction(2 / 3)))
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_LARGEST_EXPONENT, _LARGEST_ANGLE = 707, 1e9


def has(name: str) -> bool:
    return name in _VERSIONS


def call(name: str, *arguments: Value) -> Value:
    """By its name in the C library. `jit` compiles each vector version once on a machine."""
    f, type = arguments[0].function, arguments[0].type
    if has(name):
        return f.call(f"epispec_vector_{name}_x{type.width}", type, *arguments)
    return _by_lane(name, arguments)


def symbols_in(code: bytes) -> set[str]:
    """Those that machine code needs, from what `call` wrote."""
    return {symbol.decode() for symbol in _SYMBOL.findall(code)}


def definition(symbol: str, fuses: bool) -> str:
    """The IR of a symbol, under the name `function`. The formulas need a CPU that `fuses` multiply-adds."""
    name, width = symbol.split("_")[2:]
    type, module = REAL.times(int(width[1:])), Module()
    f = module.function("function", [type] * (2 if name == "pow" else 1), type)
    if fuses:
        value, holds = _VERSIONS[name](f, *f.arguments)
        with f.when(~holds):
            f.leave(f.select(holds, value, _by_lane(name, f.arguments)))
    f.leave(value if fuses else _by_lane(name, f.arguments))
    return str(module)


def _by_lane(name: str, arguments: Sequence[Value]) -> Value:
    f, lanes = arguments[0].function, range(arguments[0].type.width)
    return f.vector([f.call(name, REAL, *(each.lane(i) for each in arguments)) for i in lanes])


def _polynomial(f: Function, x: Value, coefficients: Sequence[float]) -> Value:
    """By Estrin's scheme, in which little has to wait."""
    terms = [f.typed(each, x.type) for each in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [f.fused(high, x, low) for low, high in pairs] + terms[len(terms) & ~1 :]
        x = x * x
    return terms[0]


def _sum(large: Value, small: Value) -> _Pair:
    total = large + small
    return total, small - (total - large)


def _product(f: Function, a: Value, b: Value | float) -> _Pair:
    product = a * b
    return product, f.fused(a, b, -product)


def _split_exponential(f: Function, x: Value, lost: Value | None = None) -> tuple[Value, Value, Value]:
    """`exp(x + lost)` is `power * (1 + near + rest)`, for a power of two."""
    rounded = f.fused(x, 1 / math.log(2), _ROUNDER)
    doublings = rounded - _ROUNDER
    near = f.fused(doublings, -_LOG_2[0], x)
    little = doublings * -_LOG_2[1] if lost is None else f.fused(doublings, -_LOG_2[1], lost)
    r = near + little
    rest = f.fused(r * r, _polynomial(f, r, [1 / math.factorial(k) for k in range(2, 15)]), little)
    return ((rounded.cast("bitcast", INT) + 1023) << 52).cast("bitcast", REAL), near, rest


def _exp(f: Function, x: Value, lost: Value | None = None) -> _Result:
    power, near, rest = _split_exponential(f, x, lost)
    high, low = _sum(f.typed(1, x.type), near)
    vanishes = x < -746  # as all but the middle of a pulse does
    return f.select(vanishes, 0, (high + (low + rest)) * power), (abs(x) < _LARGEST_EXPONENT) | vanishes


def _less_one(f: Function, x: Value) -> _Pair:
    power, near, rest = _split_exponential(f, x)
    high, low = _sum(power - 1, power * near)
    return _sum(high, f.fused(power, rest, low))


def _expm1(f: Function, x: Value) -> _Result:
    return f.intrinsic("copysign", _less_one(f, f.greatest(x, -40))[0], x), x < 36


def _tanh(f: Function, x: Value) -> _Result:
    above, above_lost = _less_one(f, f.least(abs(x), 20) * -2)
    below, below_lost = _sum(f.typed(2, x.type), above)
    inverse = 1 / below
    near = above * inverse
    rest = f.fused(-near, below_lost + above_lost, f.fused(-near, below, above) + above_lost)
    return f.intrinsic("copysign", f.fused(rest, inverse, near), x), x.equals(x)


def _sinh(f: Function, x: Value) -> _Result:
    above = _less_one(f, abs(x))[0]
    return f.intrinsic("copysign", (above + above / (above + 1)) * 0.5, x), abs(x) < _LARGEST_EXPONENT


def _cosh(f: Function, x: Value) -> _Result:
    rising, holds = _exp(f, abs(x))
    return f.fused(rising, 0.5, 0.5 / rising), holds


def _logarithm(f: Function, x: Value) -> tuple[_Pair, Value]:
    """To about 63 bits, from `log(m) = 2 atanh(s)` with `s = (m - 1) / (m + 1)`; and where that holds."""
    bits = x.cast("bitcast", INT)
    exponent = (bits + ((1023 << 52) - _ROOT_HALF_BITS)) >> 52
    m = (bits - ((exponent - 1023) << 52)).cast("bitcast", REAL)
    doublings = (exponent | 0x4330000000000000).cast("bitcast", REAL) - (2.0**52 + 1023)
    above, inverse = m - 1, 1 / (m + 1)
    s = above * inverse
    s_lost = f.fused(-s, above, f.fused(s, -2, above)) * inverse
    square, square_lost = _product(f, s, s)
    cube, cube_lost = _product(f, square, s)
    series = _polynomial(f, square, [2 / k for k in range(5, 27, 2)])
    third, third_lost = _product(f, cube, _TWO_THIRDS[0])
    third_lost = f.fused(f.fused(square_lost, s, cube_lost), _TWO_THIRDS[0], third_lost)
    rest = f.fused(cube, f.fused(square, series, _TWO_THIRDS[1]), third_lost)
    rest = f.fused(s_lost + s_lost, f.fused(square, square + 1, 1), rest)
    high, low = _sum(s + s, third)
    high, lower = _sum(doublings * _LOG_2[0], high)
    return _sum(high, f.fused(doublings, _LOG_2[1], rest + low) + lower), (x > 1e-307) & (x < math.inf)


def _log(f: Function, x: Value) -> _Result:
    (value, _), holds = _logarithm(f, x)
    return value, holds


def _times(f: Function, pair: _Pair, factor: Value | float) -> _Pair:
    high, low = _product(f, pair[0], factor)
    return high, f.fused(pair[1], factor, low)


def _log10(f: Function, x: Value) -> _Result:
    natural, holds = _logarithm(f, x)
    high, low = _times(f, natural, _PER_LOG_10[0])
    return high + f.fused(natural[0], _PER_LOG_10[1], low), holds


def _pow(f: Function, base: Value, exponent: Value) -> _Result:
    natural, is_usual = _logarithm(f, base)
    value, holds = _exp(f, *_times(f, natural, exponent))
    # The logarithm's own error grows with the exponent.
    return value, holds & is_usual & (abs(exponent) < 256)


def _in_quarter(f: Function, x: Value) -> tuple[Value, Value, Value]:
    """The nearest number of quarter turns, in the last bits; and the sine and the cosine of what is left."""
    rounded = f.fused(x, 2 / math.pi, _ROUNDER)
    turns, quarter = rounded - _ROUNDER, rounded.cast("bitcast", INT)
    near = f.fused(turns, -_HALF_PI[0], x)
    little, least = _product(f, turns, -_HALF_PI[1])
    r, lost = _sum(near, little)
    lost += f.fused(turns, -_HALF_PI[2], least)
    square = r * r
    odd, even = ([(-1) ** (k // 2) / math.factorial(k) for k in range(first, 19, 2)] for first in (3, 4))
    high, low = _sum(f.typed(1, x.type), square * -0.5)
    sine = r + f.fused(r * square, _polynomial(f, square, odd), lost * high)
    cosine = high + f.fused(square * square, _polynomial(f, square, even), f.fused(-r, lost, low))
    return quarter, sine, cosine


def _wave(f: Function, x: Value, quarters: int) -> _Result:
    """The sine, some quarters of a turn further on."""
    quarter, sine, cosine = _in_quarter(f, x)
    quarter += quarters
    size = f.select((quarter & 1).equals(0), sine, cosine)
    return (size.cast("bitcast", INT) ^ ((quarter & 2) << 62)).cast("bitcast", REAL), abs(x) < _LARGEST_ANGLE


def _tan(f: Function, x: Value) -> _Result:
    quarter, sine, cosine = _in_quarter(f, x)
    even = (quarter & 1).equals(0)
    return f.select(even, sine, -cosine) / f.select(even, cosine, sine), abs(x) < _LARGEST_ANGLE


def _atan(f: Function, x: Value) -> _Result:
    """By its series about 0, 1 or infinity. From 1/2 to 2, `size - 1` is exact."""
    size = abs(x)
    small, large = size < 0.5, size > 2
    above = f.select(small, size, f.select(large, -1, size - 1))
    r = above / f.select(small, 1, f.select(large, size, size + 1))
    quarters, square = f.select(small, 0, f.select(large, 1, 0.5)), r * r
    series = _polynomial(f, square, [(-1) ** (k // 2) / k for k in range(3, 53, 2)])
    angle = f.fused(quarters, _HALF_PI[0], r + f.fused(r * square, series, quarters * _HALF_PI[1]))
    return f.intrinsic("copysign", angle, x), x.equals(x)


_VERSIONS: dict[str, Callable[..., _Result]] = {
    "exp": _exp,
    "expm1": _expm1,
    "tanh": _tanh,
    "sinh": _sinh,
    "cosh": _cosh,
    "log": _log,
    "log10": _log10,
    "pow": _pow,
    "sin": lambda f, x: _wave(f, x, 0),
    "cos": lambda f, x: _wave(f, x, 1),
    "tan": _tan,
    "atan": _atan,
}
