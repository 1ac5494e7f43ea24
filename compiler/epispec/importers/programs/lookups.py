"""Interpolation between a few known points, as a piecewise formula."""

import itertools

from epispec.expression import nodes as n
from epispec.expression.functions import call
from epispec.expression.nodes import Expr
from epispec.importers.programs.obstacles import no_formula
from epispec.importers.programs.values import Arguments, Bindings, Items, Text, matched

_MOST_POINTS = 24
_SIGNATURES = {
    "interp": ("xout", "x", "y"),
    "interp1": ("x", "y", "xout", "method", "beyond"),
    "approx": ("x", "y", "xout", "method"),
}
NAMES = tuple(_SIGNATURES)
_STEPS = (Text("previous"), Text("constant"))


def interpolated(name: str, arguments: Arguments, bindings: Bindings) -> tuple[Expr, bool]:
    """The formula, and whether the program has a value past the ends. If not, the formula holds theirs."""
    spelled = [({"xp": "x", "fp": "y"}.get(key or "", key), value) for key, value in arguments]
    given, more = matched(spelled, _SIGNATURES[name])
    at, xs, ys = (given.pop(key, None) for key in ("xout", "x", "y"))
    method, beyond = given.pop("method", Text("linear")), given.pop("beyond", None)
    rule = bindings.number(given.pop("rule", n.ONE))
    unreadable = no_formula(name)
    if given or more or rule not in (1, 2) or method not in (Text("linear"), *_STEPS):
        raise unreadable
    if not (isinstance(at, Expr) and isinstance(xs, Items) and isinstance(ys, Items)) or xs.rest or ys.rest:
        raise unreadable
    times = [number for x in xs.values if (number := bindings.number(x)) is not None]
    heights = [y for y in ys.values if isinstance(y, Expr)]
    if (
        not 2 <= len(times) == len(xs.values) == len(heights) == len(ys.values) <= _MOST_POINTS
        or times != sorted(set(times))
        or beyond not in (None, Text("extrap"))
        or bindings.may_be_array(at)
    ):
        raise unreadable
    points = [(x, y) for x, y in zip(xs.values, heights, strict=True) if isinstance(x, Expr)]
    if method in _STEPS:
        if beyond:
            raise unreadable
        pieces = heights
    else:
        inside = at if beyond else call("min", call("max", at, points[0][0]), points[-1][0])
        pieces = [a + (b - a) * (inside - x) / (z - x) for (x, a), (z, b) in itertools.pairwise(points)]
    formula = pieces[-1]
    for (end, _), piece in reversed(list(zip(points[1:], pieces[:-1], strict=False))):
        formula = n.If(n.Compare("<", at, end), piece, formula)
    return formula, name == "interp" or beyond is not None or rule == 2
