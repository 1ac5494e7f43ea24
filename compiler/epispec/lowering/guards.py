"""Switches that a spec doesn't write, but without which a solver could step over what it does.

While little else changes, steps grow long. A test on a wave can then turn and turn back within one, and a
narrow pulse, or the whole rise of `max(0, ...)`, can fall between its stages.
"""

from collections.abc import Iterator, Sequence

from epispec.expression import nodes as n
from epispec.expression.functions import Profile, branches, built_in, profile_of, ties
from epispec.expression.nodes import ZERO, Call, Compare, Expr
from epispec.expression.walk import nodes
from epispec.lowering.dips import Dips
from epispec.lowering.switches import Pace, cuts, paces_of, with_definitions
from epispec.system.core import System
from epispec.system.features import jumps

_SKEW = 1 + 1e-7  # a state that settles on a kink would cross a guard on the kink itself at every step


def guards(system: System, formulas: Sequence[Expr]) -> list[Expr]:
    """For the formulas and the definitions that they read. Smooth ones with no pulse have none."""
    pace, dips = paces_of(system), Dips(system)

    def above(high: Expr, low: Expr) -> Expr:
        if Pace.MOVING not in pace(high) | pace(low):
            return Compare(">", high, low)
        return Compare(">", dips.skewed(high, _SKEW), dips.skewed(low, _SKEW) * _SKEW)

    def turns(node: Expr) -> Iterator[Expr]:
        """Where it may stop rising and start to fall, or the reverse."""
        profile = profile_of(node)
        if profile in (Profile.WAVE, Profile.POLES):
            yield from (switch for switch, _ in cuts(node))
        elif isinstance(node, n.Power) or (profile is Profile.VALLEY and not branches(node)):
            inner = node.children[0]
            if pace(inner) and (dips(inner) or (pace(inner) is Pace.TIMED and isinstance(inner, n.Sum))):
                yield above(inner, ZERO)
        elif isinstance(node, n.Product):
            signed = [factor for factor in node.factors if pace(factor) and dips(factor)]
            yield from (above(factor, ZERO) for factor in signed if len(signed) > 1)

    found: list[Expr] = []
    sensitive: list[Expr] = []  # formulas in which a brief turn can matter
    for node in nodes(with_definitions(system, formulas)):
        moving = Pace.MOVING in pace(node)
        if moving and branches(node):
            pairs = [pair[::-1] if pair[0] is ZERO else pair for pair in ties(node)]
            pairs = [(a, ZERO) if b is -a else (a, b) for a, b in pairs]
            found += [above(a, b) for a, b in pairs if pace(a) | pace(b) and (b is not ZERO or dips(a))]
        pulses = moving and isinstance(node, Call) and built_in(node).makes_pulses
        if pulses or (moving and (jumps(node) or branches(node))):
            sensitive += node.children
        elif isinstance(node, n.Div):
            sensitive.append(node.denominator)
        elif isinstance(node, n.Power) and dips(node.exponent):
            sensitive.append(node.base)
    for node in nodes(with_definitions(system, sensitive)):
        found += turns(node) if pace(node) else ()
    return list(dict.fromkeys(found))
