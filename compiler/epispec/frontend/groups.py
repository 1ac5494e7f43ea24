"""`group sick = I, A, H`: a sum in a formula, and a list of sources in a flow."""

from collections.abc import Mapping
from dataclasses import replace

from epispec.diagnostics import fault
from epispec.expression import nodes as n
from epispec.expression.nodes import Ref
from epispec.expression.walk import nodes, over
from epispec.frontend.scope import Scope
from epispec.syntax.tree import Group, Node
from epispec.system.parts import Piece, Quantity, overlap


def elements_of(group: Quantity) -> list[Ref]:
    return [ref for ref in nodes(group.formulas) if isinstance(ref, Ref)]


def members_of(scope: Scope, node: Node, bound: Mapping[str, n.Index]) -> list[Ref]:
    """What the name of a population or a group stands for, at the levels in its brackets."""
    whole = scope.quantity(node)
    picked = dict(zip(whole.ref.subscripts, scope.ref(node, bound).subscripts, strict=True))
    if whole.kind == "population":
        refs = [scope.quantities[name].ref for name in whole.members]
    else:
        refs = elements_of(whole)
    return [Ref(ref.name, tuple(picked.get(s, s) for s in ref.subscripts)) for ref in refs]


def group_total(scope: Scope, line: Group) -> Quantity:
    """It keeps the indices in its own brackets, or else those that its members share and leave unwritten."""
    group = scope.quantities[line.name.text]
    refs: list[Ref] = []
    common: list[n.Subscript] | None = None
    for node in line.members:
        member = scope.quantity(node)
        if member.kind != "compartment" and not member.members:
            message = f"{node.text} is a {member.kind}, and a group holds compartments"
            hint = f"for any other sum, write 'define: {group.name} = ...'; a group can hold those above it"
            raise fault("E023", message, node.place, hint)
        for ref in members_of(scope, node, {}) if member.members else [scope.ref(node, {})]:
            if any(s.offset for s in ref.subscripts if s.variable):
                raise fault("E031", "a group's member can't step along an index", node.place, "name a level")
            if any(overlap(ref, other) for other in refs):
                message = f"{ref.label} would be in {group.name} twice"
                raise fault("E020", message, node.place, "list each compartment once")
            if missing := [s for s in group.ref.subscripts if s not in ref.subscripts]:
                message = (
                    f"{ref.label} is in {group.ref.label}, so it needs the index {missing[0].index.name}"
                )
                raise fault("E031", message, node.place, f"write: group {group.name} = ...")
            refs.append(ref)
        own = () if node.children else member.ref.subscripts
        common = [s for s in (own if common is None else common) if s in own and s.variable == s.index.name]
    if not line.name.children:
        group = replace(group, indices=tuple(s.index for s in common or ()))
    kept = group.ref.subscripts
    total = n.add(*(over(ref, *dict.fromkeys(s for s in ref.subscripts if s not in kept)) for ref in refs))
    return replace(
        group, pieces=(Piece(kept, total),), members=tuple(dict.fromkeys(ref.name for ref in refs))
    )
