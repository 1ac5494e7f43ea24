"""A model without the indices whose levels are all alike in structure, such as age.

Who infects whom is the same in it, and finding that no longer takes longer with more levels.
"""

from dataclasses import replace

import numpy as np

from epispec.expression import nodes as n
from epispec.expression.nodes import ONE, Expr, Index, Ref, Subscript
from epispec.expression.renaming import with_refs
from epispec.expression.walk import fold, nodes, subscripts_of, tidied
from epispec.system.core import System
from epispec.system.parts import Flow, Piece, Quantity
from epispec.system.values import start_values


class Collapsed:
    """Those that `stratify` gave are dropped, and so is any other whose levels no flow tells apart."""

    def __init__(self, system: System) -> None:
        formulas = [part for flow in system.flows for part in (flow.source, flow.target, flow.rate) if part]
        formulas += [formula for quantity in system.definitions.values() for formula in quantity.formulas]
        formulas += [ref for refs in system.infected.values() for ref in refs]
        named = {s.index for node in nodes(formulas) for s in subscripts_of(node) if s.variable is None}
        self._dropped = {i for name, i in system.indices.items() if name in system.strata or i not in named}
        self._done: dict[Expr, Expr] = {}
        self.system = system
        if self._dropped:
            flows = (self._flow(flow) for flow in system.flows)
            self.system = replace(
                system,
                quantities={name: self._quantity(q, system) for name, q in system.quantities.items()},
                flows=tuple(flow for flow in flows if flow.source is not flow.target),
                infected={disease: tuple(map(self._ref, refs)) for disease, refs in system.infected.items()},
                events=(),
                noise=(),
                order=None,
                dfe={},
                shares=(),
                shared={},
            )

    def __call__(self, formula: Expr) -> Expr:
        return fold(formula, self._visit, self._done) if self._dropped else formula

    def _kept(self, subscripts: tuple[Subscript, ...]) -> tuple[Subscript, ...]:
        return tuple(s for s in subscripts if s.index not in self._dropped)

    def _ref(self, ref: Ref) -> Ref:
        return Ref(ref.name, self._kept(ref.subscripts))

    def _visit(self, node: Expr, children: list[Expr]) -> Expr:
        match node:
            case n.SumOver(_, index) if index in self._dropped:
                return children[0]
            case n.Level(s) if s.index in self._dropped:
                return n.TIME  # any unknown, so that a test of it may go either way
        return tidied(node, children) if children else with_refs(node, self._ref)

    def _flow(self, flow: Flow) -> Flow:
        source, target = (end and self._ref(end) for end in (flow.source, flow.target))
        loops = tuple(loop for loop in flow.loops if loop.index not in self._dropped)
        return replace(flow.rewritten(self), source=source, target=target, counter=None, loops=loops)

    def _quantity(self, quantity: Quantity, system: System) -> Quantity:
        indices: tuple[Index, ...] = tuple(index for index in quantity.indices if index not in self._dropped)
        strains = tuple(index for index in quantity.strains if index in indices)
        small = replace(quantity, indices=indices, strains=strains, pieces=())
        if quantity.kind == "compartment":
            axes = tuple(at for at, index in enumerate(quantity.indices) if index in self._dropped)
            start = np.nan_to_num(start_values(system)[quantity.name], nan=1).sum(axis=axes)
            return replace(small, pieces=(Piece(small.ref.subscripts, start if indices else n.Num(start)),))
        # Lines for single levels add up, since any of them may be the one that matters.
        values: dict[tuple[Subscript, ...], list[Expr]] = {}
        for piece in quantity.pieces if quantity.kind != "parameter" else ():
            value = self(piece.value) if isinstance(piece.value, Expr) else ONE
            values.setdefault(self._kept(piece.subscripts), []).append(value)
        return replace(small, pieces=tuple(Piece(at, n.add(*terms)) for at, terms in values.items()))
