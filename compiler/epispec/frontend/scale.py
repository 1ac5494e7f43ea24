"""`scale A -> B by x`: multiplying the rates of some flows, or of some of their elements."""

from collections.abc import Sequence
from dataclasses import replace

from epispec.diagnostics import fault
from epispec.expression import nodes as n
from epispec.expression.nodes import ONE, Expr, Ref, Subscript
from epispec.expression.renaming import renamed
from epispec.expression.walk import free_variables
from epispec.syntax.tree import Scale
from epispec.system.parts import Flow


def scaled(flow: Flow, patterns: Sequence[Ref | None], factor: Expr, line: Scale) -> Flow | None:
    """`patterns` are the ends as the line spells them out, if it does. None if no turn of the flow fits."""
    letters: dict[str, Subscript] = {}
    levels: dict[str, Subscript] = {}  # of the flow's own variables
    tests: list[Expr] = []
    ends = (flow.source, flow.target)
    for pattern, end in zip(patterns, ends, strict=True):
        for asked, own in zip(pattern.subscripts, end.subscripts, strict=True) if pattern and end else ():
            if asked.variable:
                own = Subscript(own.index, own.variable, own.offset - asked.offset)
                asked = letters.setdefault(asked.variable, own)
            running, fixed = (own, asked) if own.variable else (asked, own)
            if own.variable == asked.variable:
                if own.offset != asked.offset:
                    return None
            elif fixed.variable:
                tests.append(n.Compare("==", n.Level(own), n.Level(asked)))
            else:
                level = Subscript(own.index, None, fixed.offset - running.offset)
                if levels.setdefault(running.variable or "", level) is not level:
                    return None
    loops = {loop.variable: loop for loop in flow.loops}
    if any(not loops[name].start <= level.offset < loops[name].stop for name, level in levels.items()):
        return None
    tests += [n.Compare("==", n.Level(Subscript(s.index, name)), n.Level(s)) for name, s in levels.items()]
    # A bare indexed name in the factor is read at the source's level, or else at the target's.
    for s in (s for end in ends if end for s in end.subscripts):
        letters.setdefault(s.index.name, s)
    for name, index in free_variables(factor).items():
        if name not in letters and name not in loops:
            message = f"this has a value for each {index.name}, but the flow {flow.label} has only one"
            raise fault(
                "E033",
                message,
                line.factor.place,
                f"add it up with sum(), or pick a level such as {index.levels[0]}",
            )
    factor = renamed(factor, letters)
    if tests:
        factor = n.If(n.all_of(*tests), factor, ONE)
    return replace(flow, rate=factor * flow.rate if factor is not n.ZERO else n.Product((factor, flow.rate)))
