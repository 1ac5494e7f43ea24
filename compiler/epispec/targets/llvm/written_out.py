"""A small Program's derivative with no indices, and no arrays but the states and what is fixed."""

from collections.abc import Iterator, Mapping

from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Ref
from epispec.expression.walk import substitute
from epispec.lowering.program import Program
from epispec.system.expand import Binding
from epispec.system.parts import Flow, bindings, loops_over


class WrittenOut:
    def __init__(self, program: Program) -> None:
        self._program, self._binding = program, Binding(keep_indices=True)
        self._values: dict[Expr, Expr] = {}  # of what the derivative computes on its way
        self._memo: dict[Expr, Expr] = {}
        terms: list[list[Expr]] = [[] for _ in range(program.shape.states)]
        for target, value, loops, _ in program.routines["derivative"]:
            for where in bindings(loops):
                element, formula = self._binding.ref(target, where), self._at(value, where)
                assert element is not None
                if program.arrays[target.name].area == "other":
                    terms[program.position(element)].append(formula)
                else:
                    self._values[element] = formula
        self.rates = [n.add(*each) for each in terms]

    def _at(self, formula: Expr, where: Mapping[str, int]) -> Expr:
        return substitute(self._binding.at(formula, where), self._values, self._memo)

    def flows(self) -> Iterator[Flow]:
        for flow in self._program.flows:
            for where in bindings(flow.loops):
                source, target, counter = (
                    end and self._binding.ref(end, where) for end in (flow.source, flow.target, flow.counter)
                )
                yield Flow(source, target, self._at(flow.rate, where), flow.per_head, counter=counter)

    def signed(self) -> Iterator[Expr]:
        for part in self._program.signed:
            yield from (self._at(part, where) for where in bindings(loops_over(within=(part,))))

    def is_state(self, leaf: Expr) -> bool:
        return isinstance(leaf, Ref) and self._program.arrays[leaf.name].area == "state"
