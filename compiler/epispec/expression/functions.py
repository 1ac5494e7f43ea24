"""The one table of the language's functions. A pass reads a row; it never lists the functions itself.

A pass may still know more of one function, as the prover knows that exp(a + b) is exp(a)*exp(b). It must
be right without that.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import reduce
from itertools import combinations
from typing import Literal

from epispec.expression.nodes import ONE, ZERO, Call, Compare, Expr, If, Num, UnknownNode

Signs = frozenset[int]
POSITIVE, NEGATIVE, NOUGHT = frozenset({1}), frozenset({-1}), frozenset({0})
NONNEGATIVE, NONPOSITIVE, ANY = POSITIVE | NOUGHT, NEGATIVE | NOUGHT, frozenset({-1, 0, 1})
_NO_VALUE: Signs = frozenset()


class Profile(Enum):
    """The look of a function's graph. Its bounds, its kinks and where a solver must stop follow from it."""

    RISING = auto()
    VALLEY = auto()  # even, and rising from 0
    WAVE = auto()  # of period 2 pi, between -1 and 1
    POLES = auto()  # rising, between poles at the odd multiples of pi/2
    STEPS = auto()  # rising by a jump at each whole number
    SAWTOOTH = auto()  # a remainder, with the sign of the divisor
    LEAST = auto()  # of two or more arguments
    GREATEST = auto()


@dataclass(frozen=True)
class BuiltIn:
    name: str
    profile: Profile
    signs: tuple[Signs, Signs, Signs] = (ANY, ANY, ANY)  # where its argument is below, at and above 0
    exact: tuple[int, int] | None = (0, 0)  # an argument, and the whole number that it gives
    slope: Callable[[Expr, Expr], Expr] | None = None  # from the argument and the value
    # Formulas that are never negative, from the argument, the value, and a test that a formula isn't.
    facts: Callable[[Expr, Expr, Callable[[Expr], bool]], list[Expr]] = lambda x, y, known: []
    definition: Callable[..., Expr] | None = None  # by other rows: for identities, and where it is `lacking`
    pole: Callable[[Expr], Expr] | None = None  # a formula that is 0 where the function is infinite
    pieces: Callable[[Expr], tuple[Expr, ...]] | None = None  # smooth ones, of which it is the greatest
    crest: float = 0.0  # of a wave
    makes_pulses: bool = False  # whether smooth, short pulses are written with it
    # The unit of its value: none; that of its arguments; its root; a bare number's, which may hide one.
    unit: Literal["none", "same", "root", "number", "unknown"] = "none"
    # Its spellings, where they aren't its name.
    numpy: str = "{name}"
    sympy: str = "{name}"
    r: str = "{name}"
    matlab: str = "{name}"
    mathml: str = "{name}"
    latex: str = r"\{name}"
    brackets: tuple[str, str] | None = None  # that LaTeX sets in place of a name
    intrinsic: str = ""  # LLVM's. Without one, native code calls the C library's function of this name
    lacking: tuple[Literal["sympy", "mathml", "arb"], ...] = ()

    def __post_init__(self) -> None:
        for target, spelling in vars(self).items():
            if isinstance(spelling, str):
                object.__setattr__(self, target, spelling.replace("{name}", self.name))

    @property
    def chooses(self) -> bool:
        return self.profile in (Profile.LEAST, Profile.GREATEST)

    @property
    def jumps(self) -> bool:
        return self.profile in (Profile.STEPS, Profile.SAWTOOTH)

    @property
    def repeats(self) -> bool:
        """Whether it is trigonometric."""
        return self.profile in (Profile.WAVE, Profile.POLES)

    @property
    def arity(self) -> tuple[int, float]:
        """The fewest and the most arguments."""
        return (2, math.inf) if self.chooses else (2, 2) if self.profile is Profile.SAWTOOTH else (1, 1)

    @property
    def needs_nonnegative(self) -> bool:
        return not self.signs[0]

    @property
    def keeps_sign(self) -> bool:
        """Whether it has the sign of its argument, wherever it has a value."""
        return self.signs[0] <= NEGATIVE and self.signs[1:] == (NOUGHT, POSITIVE)

    def signs_from(self, inner: Sequence[Signs]) -> Signs:
        """The signs that it can have, wherever it has a value, from those of its arguments."""
        if self.chooses:
            pick = min if self.profile is Profile.LEAST else max
            return reduce(lambda left, right: frozenset(pick(a, b) for a in left for b in right), inner)
        if self.profile is Profile.SAWTOOTH:
            return inner[1] | NOUGHT
        return _NO_VALUE.union(*(self.signs[sign + 1] for sign in inner[0])) or ANY

    def defined(self, arguments: Sequence[Expr]) -> Expr:
        assert self.definition, f"{self.name} has no definition"
        return self.definition(*arguments)


def call(name: str, *arguments: Expr) -> Expr:
    return Call(name, arguments)


def _if(holds: bool, *facts: Expr) -> list[Expr]:
    return list(facts) if holds else []


_ODD, _ALWAYS_POSITIVE = (NEGATIVE, NOUGHT, POSITIVE), (POSITIVE, POSITIVE, POSITIVE)
_ROWS = (
    BuiltIn(
        "exp",
        Profile.RISING,
        _ALWAYS_POSITIVE,
        exact=(0, 1),
        slope=lambda x, y: y,
        facts=lambda x, y, known: [y - 1 - x, *_if(known(-x), 1 - y)],
        makes_pulses=True,
        unit="number",
        intrinsic="exp",
    ),
    BuiltIn(
        "log",
        Profile.RISING,
        (_NO_VALUE, _NO_VALUE, ANY),
        exact=(1, 0),
        slope=lambda x, y: 1 / x,
        facts=lambda x, y, known: [x - 1 - y, *_if(known(x - 1), y)],
        pole=lambda x: x,
        unit="number",
        mathml="ln",
        intrinsic="log",
    ),
    BuiltIn(
        "log10",
        Profile.RISING,
        (_NO_VALUE, _NO_VALUE, ANY),
        exact=(1, 0),
        slope=lambda x, y: 1 / (x * call("log", Num(10))),
        facts=lambda x, y, known: [*_if(known(x - 1), y), *_if(known(1 - x), -y)],
        definition=lambda x: call("log", x) / call("log", Num(10)),
        pole=lambda x: x,
        unit="number",
        latex=r"\log_{10}",
        intrinsic="log10",
        lacking=("sympy", "mathml", "arb"),
    ),
    BuiltIn(
        "sqrt",
        Profile.RISING,
        (_NO_VALUE, NOUGHT, POSITIVE),
        slope=lambda x, y: 1 / (2 * y),
        unit="root",
        mathml="root",
        intrinsic="sqrt",
    ),
    BuiltIn(
        "sin",
        Profile.WAVE,
        slope=lambda x, y: call("cos", x),
        facts=lambda x, y, known: [1 - y],
        crest=math.pi / 2,
        intrinsic="sin",
    ),
    BuiltIn(
        "cos",
        Profile.WAVE,
        exact=(0, 1),
        slope=lambda x, y: -call("sin", x),
        facts=lambda x, y, known: [1 - y],
        intrinsic="cos",
    ),
    BuiltIn(
        "tan",
        Profile.POLES,
        slope=lambda x, y: 1 + y**2,
        definition=lambda x: call("sin", x) / call("cos", x),
        pole=lambda x: call("cos", x),
    ),
    BuiltIn(
        "atan",
        Profile.RISING,
        _ODD,
        slope=lambda x, y: 1 / (1 + x**2),
        facts=lambda x, y, known: [1.5708 - y, 1.5708 + y, *_if(known(x), x - y)],
        makes_pulses=True,
        numpy="arctan",
        mathml="arctan",
        latex=r"\arctan",
    ),
    BuiltIn(
        "sinh",
        Profile.RISING,
        _ODD,
        slope=lambda x, y: call("cosh", x),
        facts=lambda x, y, known: _if(known(x), y - x),
        definition=lambda x: (call("exp", x) - call("exp", -x)) / 2,
        makes_pulses=True,
    ),
    BuiltIn(
        "cosh",
        Profile.VALLEY,
        _ALWAYS_POSITIVE,
        exact=(0, 1),
        slope=lambda x, y: call("sinh", x),
        facts=lambda x, y, known: [y - 1],
        definition=lambda x: (call("exp", x) + call("exp", -x)) / 2,
        makes_pulses=True,
    ),
    BuiltIn(
        "tanh",
        Profile.RISING,
        _ODD,
        slope=lambda x, y: 1 - y**2,
        facts=lambda x, y, known: [1 - y, 1 + y, *_if(known(x), x - y)],
        definition=lambda x: (call("exp", 2 * x) - 1) / (call("exp", 2 * x) + 1),
        makes_pulses=True,
    ),
    BuiltIn(
        "abs",
        Profile.VALLEY,
        (POSITIVE, NOUGHT, POSITIVE),
        slope=lambda x, y: If(Compare("<", x, ZERO), Num(-1), ONE),
        pieces=lambda x: (x, -x),
        unit="same",
        sympy="Abs",
        brackets=("|", "|"),
        intrinsic="fabs",
    ),
    BuiltIn("min", Profile.LEAST, exact=None, unit="same", numpy="minimum", sympy="Min"),
    BuiltIn("max", Profile.GREATEST, exact=None, unit="same", numpy="maximum", sympy="Max"),
    BuiltIn(
        "floor",
        Profile.STEPS,
        (NEGATIVE, NOUGHT, NONNEGATIVE),
        slope=lambda x, y: ZERO,
        unit="unknown",
        brackets=(r"\lfloor", r"\rfloor"),
        intrinsic="floor",
    ),
    BuiltIn(
        "ceil",
        Profile.STEPS,
        (NONPOSITIVE, NOUGHT, POSITIVE),
        slope=lambda x, y: ZERO,
        facts=lambda x, y, known: [y - x, x + 1 - y],
        definition=lambda x: -call("floor", -x),
        unit="unknown",
        sympy="ceiling",
        r="ceiling",
        mathml="ceiling",
        brackets=(r"\lceil", r"\rceil"),
        intrinsic="ceil",
    ),
    BuiltIn(
        "mod",
        Profile.SAWTOOTH,
        exact=None,
        definition=lambda x, divisor: x - divisor * call("floor", x / divisor),
        unit="unknown",
        sympy="Mod",
        r="%%",
        latex=r"\operatorname{mod}",
        lacking=("mathml", "arb"),  # SBML's own `rem` has the sign of the dividend
    ),
)
FUNCTIONS = {function.name: function for function in _ROWS}


def built_in(node: Call) -> BuiltIn:
    if node.function not in FUNCTIONS:
        raise UnknownNode(node)
    return FUNCTIONS[node.function]


def profile_of(node: Expr) -> Profile | None:
    """None if the node is no call."""
    return built_in(node).profile if isinstance(node, Call) else None


def branches(node: Expr) -> tuple[Expr, ...]:
    """The smooth formulas among which a function with corners picks. Any other node has none."""
    if not isinstance(node, Call):
        return ()
    function = built_in(node)
    return node.arguments if function.chooses else function.pieces(*node.arguments) if function.pieces else ()


def ties(node: Expr) -> list[tuple[Expr, Expr]]:
    """Pairs of formulas. The node has a corner or a jump only where the two of some pair are equal."""
    if isinstance(node, Compare):
        return [(node.left, node.right)]
    if isinstance(node, Call) and built_in(node).jumps:
        return [(node, node.arguments[0] if built_in(node).profile is Profile.STEPS else ZERO)]
    return list(combinations(branches(node), 2))
