"""`mixing C`: each level's infections come from the others by a contact matrix.

This comes before the rest of `stratify`. What it reads on the other level has the new index already, and all
else is left for that pass to read.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from epispec.diagnostics import Diagnostic, Place, fault
from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Index, Ref, Subscript
from epispec.expression.renaming import fresh, variables_in
from epispec.expression.terms import factors_of
from epispec.expression.walk import free_variables, names, tidied
from epispec.frontend.passes.infections import Infections
from epispec.frontend.passes.names import Names
from epispec.system.parts import Flow, Quantity

# A formula on one level, and the powers of N / N[b] by which it is still to be scaled to the whole.
_Scaled = tuple[Expr, Counter[Ref]]


def mixed_flows(
    known: Names,
    flows: list[Flow],
    population: Quantity,
    heads: Collection[str],
    matrix: Quantity,
    place: Place,
) -> list[Flow]:
    """`flows` have rates for each individual. Forces are mixed in place, in `known`."""
    mixer = _Mixer(known, Infections(known.catch_up(flows)), population, heads, matrix)
    result = [mixer.flow(flow) for flow in flows]
    missed = dict.fromkeys(flow.place for flow in flows if mixer.misses(flow))
    for line in missed:
        message = f"a term here joins the infected of {population.name} and another source, so it isn't mixed"
        hint = "write the rate as a sum with a term for each source, such as beta * I / N + b * W"
        known.warnings.append(Diagnostic("W131", message, line, hint))
    if not mixer.has_mixed and not missed:
        message = f"nobody in {population.name} infects another directly, so the mixing changes nothing"
        hint = "delete 'mixing ...'; or, if an infection stands below this line, move it above"
        known.warnings.append(Diagnostic("W131", message, place, hint))
    known.quantities |= mixer.forces
    return result


class _Mixer:
    def __init__(
        self,
        known: Names,
        infections: Infections,
        population: Quantity,
        heads: Collection[str],
        matrix: Quantity,
    ) -> None:
        system = known.system
        self._known, self._infections, self._population, self._heads = known, infections, population, heads
        self._members = set(population.members)
        self._index: Index = matrix.indices[0]
        self._reads = known.reading(heads)
        formulas = [f.rate for f in system.flows] + [
            f for q in system.quantities.values() for f in q.formulas
        ]
        taken = {*variables_in(*formulas), *(loop.variable for f in system.flows for loop in f.loops)}
        taken.update(system.quantities, system.indices, *(index.levels for index in system.indices.values()))
        letter = next((letter for letter in "bjkl" if letter not in taken), fresh("b", taken))
        self._other = Subscript(self._index, letter)
        self._contacts = Ref(matrix.name, (Subscript(self._index, self._index.name), self._other))
        outside = [f.rate for f in system.flows if not f.leaves(self._members)]
        self._read_outside = set(system.reach(outside))
        self._mixed: dict[Expr, Expr] = {}
        self._scaled: dict[Expr, _Scaled] = {}
        self.forces: dict[str, Quantity] = {}
        self.has_mixed = False

    def flow(self, flow: Flow) -> Flow:
        if flow.leaves(self._members):
            return replace(flow, rate=self._mix(flow.rate)) if flow in self._infections else flow
        if flow.target and flow.enters(self._members) and not flow.source and self._is_driven(flow.rate):
            for name in self._members.intersection(names(flow.rate)).difference(self._infections.infected):
                source = self._known.quantities[name].ref
                if source in factors_of(flow.rate)[0] and not self._is_driven(source):
                    message = f"this infects members of {name} as an entry, so it can't be mixed"
                    hint = (
                        "write it as one flow, and delete the exit that matches:"
                        f" {name} -> {flow.target.name} total ..."
                    )
                    raise fault("E072", message, flow.place, hint)
        return flow

    def misses(self, flow: Flow) -> bool:
        """Whether members infect through a term that can't be taken apart, as in `1 - exp(-(I + W) / N)`."""
        everyone, needs = self._known.system.compartments.keys(), self._infections.needs_infected
        waiting = [flow.rate] if flow.leaves(self._members) and flow in self._infections else []
        seen: set[Expr] = set()
        while waiting:
            if (term := waiting.pop()) not in seen and self._reads(term) and not self._is_driven(term):
                seen.add(term)
                waiting += (parts := self._parts(term))
                if not parts and needs(term, everyone) and not needs(term, everyone - self._members):
                    return True
        return False

    def _is_driven(self, formula: Expr) -> bool:
        return self._reads(formula) and self._infections.needs_infected(formula, self._members)

    def _has_driven_term(self, formula: Expr) -> bool:
        return self._reads(formula) and (
            self._is_driven(formula) or any(map(self._has_driven_term, self._parts(formula)))
        )

    def _parts(self, formula: Expr) -> list[Expr]:
        """Those of which it is a weighted sum."""
        match formula:
            case Ref() if self._known.is_shorthand(formula) and formula.name not in self._heads:
                return [self._known.body(formula)]
            case n.Sum(terms) if not any(isinstance(term, n.Neg) for term in terms):
                return list(terms)
            case n.SumOver(_, _, body) | n.Delayed(body):
                return [body]
            case n.If(_, then, otherwise):
                return [then, otherwise]
            case n.Product() | n.Div():
                return factors_of(formula)[0]
        return []

    def _mix(self, formula: Expr) -> Expr:
        if formula not in self._mixed:
            self._mixed[formula] = self._mix_terms(formula) if self._has_driven_term(formula) else formula
        return self._mixed[formula]

    def _mix_terms(self, formula: Expr) -> Expr:
        is_whole = self._is_driven(formula)
        match formula:
            case Ref(name) if self._parts(formula):
                quantity = self._known.quantities[name]
                if quantity.kind == "force" and name not in self._read_outside:
                    self.forces[name] = quantity.rewritten(self._mix)
                    return formula
                self._known.opened.add(name)
                body = self._mix(self._known.body(formula))
                return (
                    self._known.force(f"{name}_mixed", body, quantity) if quantity.kind == "force" else body
                )
            case n.Sum(terms) if not is_whole or (self._parts(formula) and any(map(self._has_force, terms))):
                return n.add(*map(self._mix, terms))
            case n.SumOver(_, _, body):
                return tidied(formula, [self._mix(body)])
            case n.Delayed(value, lag):
                return n.delayed(self._mix(value), lag)
            case n.If(condition, then, otherwise) if not is_whole or not self._reads(condition):
                return n.If(condition, self._mix(then), self._mix(otherwise))
            case n.Product() | n.Div():
                return self._mix_product(formula, is_whole)
        return self._from_each_level(formula)

    def _mix_product(self, formula: Expr, is_whole: bool) -> Expr:
        above, below = factors_of(formula)
        outer = [factor for factor in above if not self._reads(factor)]
        inner = [factor for factor in above if self._reads(factor)]
        outer_below = [pair for pair in below if not self._reads(pair[0])]
        inner_below = [pair for pair in below if self._reads(pair[0])]
        if len(inner) == 1 and not inner_below:
            return n.quotient([*outer, self._mix(inner[0])], outer_below)
        if is_whole:
            return n.quotient([*outer, self._from_each_level(n.quotient(inner, inner_below))], outer_below)
        # As in `(beta * I + b * I_v) / N`, only some terms of one factor are to be mixed.
        at = next(at for at, factor in enumerate(inner) if self._has_driven_term(factor))
        terms = self._spread(inner[at])
        spread = (n.quotient([*inner[:at], term, *inner[at + 1 :]], inner_below) for term in terms)
        body = n.add(*map(self._mix, spread))
        return n.quotient([*outer, self._kept_in_force(inner[at], body, deep=False)], outer_below)

    def _spread(self, factor: Expr) -> list[Expr]:
        """Terms that add up to a factor that has both kinds."""
        match factor:
            case Ref(name):
                self._known.opened.add(name)
                return self._parts(factor)
            case n.Sum(terms):
                return list(terms)
            case n.Delayed(value, lag):
                return [n.delayed(term, lag) for term in self._spread(value)]
            case n.If(condition, then, otherwise) if n.ZERO not in (then, otherwise):
                return [n.If(condition, then, n.ZERO), n.If(condition, n.ZERO, otherwise)]
            case n.If(condition, then, otherwise):
                taken = condition if otherwise is n.ZERO else n.Logic("not", (condition,))
                return [taken * (then + otherwise)]
            case n.SumOver(variable, index, body):
                return [n.SumOver(variable, index, term) for term in self._spread(body)]
            case n.Product() | n.Div():
                above, below = factors_of(factor)
                at = next(at for at, part in enumerate(above) if self._has_driven_term(part))
                return [
                    n.quotient([*above[:at], x, *above[at + 1 :]], below) for x in self._spread(above[at])
                ]
        raise n.UnknownNode(factor)

    def _has_force(self, formula: Expr) -> bool:
        return any(self._forces_in(formula))

    def _forces_in(self, formula: Expr) -> list[Quantity]:
        forces = self._known.system.forces
        return [forces[x] for x in self._known.system.reach([formula]) if x in forces and self._reads(Ref(x))]

    def _kept_in_force(self, original: Expr, formula: Expr, deep: bool = True) -> Expr:
        """What was written out of a force is a force again, so that it keeps its disease."""
        forces = self._forces_in(original) if deep or isinstance(original, Ref) else []
        forces = [force for force in forces if deep or force.name == names(original)[0]]
        if len({force.disease for force in forces}) > 1:
            message = (
                f"one term has the forces of two diseases, {forces[0].name} and {forces[1].name},"
                " so it can't be mixed"
            )
            raise fault("E072", message, forces[0].place, "write a flow for each disease")
        return self._known.force(f"{forces[0].name}_mixed", formula, forces[0]) if forces else formula

    def _from_each_level(self, formula: Expr) -> Expr:
        self.has_mixed = True
        above, below = factors_of(self._whole(self._on_level(formula)))
        term = n.quotient([self._contacts, *above], below)
        return self._kept_in_force(formula, n.SumOver(self._other.variable or "", self._index, term))

    def _on_level(self, formula: Expr) -> _Scaled:
        if formula not in self._scaled:
            self._scaled[formula] = self._read(formula) if self._reads(formula) else (formula, Counter())
        return self._scaled[formula]

    def _read(self, formula: Expr) -> _Scaled:
        if isinstance(formula, Ref):
            own = {s.index: s for s in reversed(formula.subscripts)}
            if formula.name in self._heads and own.keys() >= set(self._population.indices):
                total = Ref(self._population.name, tuple(own[index] for index in self._population.indices))
                return self._at_other(formula), Counter({total: 1})
            self._known.opened.add(formula.name)
            return self._on_level(self._known.body(formula))
        parts = [self._on_level(child) for child in formula.children]
        scale = Counter(parts[0][1])
        match formula:
            case n.Product():
                for _, powers in parts[1:]:
                    scale.update(powers)
            case n.Div():
                scale.subtract(parts[1][1])
            case n.Sum() | n.Neg() if all(powers == scale for _, powers in parts):
                pass
            case n.SumOver(variable) if not any(variable in free_variables(x) for x in scale if scale[x]):
                pass
            case _:
                return tidied(formula, [self._whole(part) for part in parts]), Counter()
        return tidied(formula, [part for part, _ in parts]), scale

    def _at_other(self, ref: Ref) -> Ref:
        return Ref(ref.name, (*ref.subscripts, self._other))

    def _whole(self, scaled: _Scaled) -> Expr:
        formula, scale = scaled
        for total, power in scale.items():
            level = self._at_other(total)
            top, bottom = (total, level) if power > 0 else (level, total)
            for _ in range(abs(power)):
                formula = top if formula is bottom else n.divide(formula * top, bottom, guarded=True)
        return formula
