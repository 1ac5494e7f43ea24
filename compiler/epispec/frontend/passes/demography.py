"""A part's births and natural deaths, which a combination counts once."""

import zlib
from collections import Counter
from dataclasses import replace
from functools import cached_property

import networkx as nx
import numpy as np

from epispec.expression import nodes as n
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.keys import Keys
from epispec.expression.nodes import ONE, Expr, Ref
from epispec.expression.terms import factors_of
from epispec.expression.walk import flattened, mentions, over
from epispec.frontend.passes.names import Names
from epispec.frontend.passes.rewriting import without_factors
from epispec.graphs import reachable
from epispec.system.parts import Flow
from epispec.system.values import covered, needed_by, quantity_value, start_values

# Two formulas are the same demography if they agree at all these times and sizes, whoever is ill.
_TIMES = np.append(0, np.geomspace(0.013, 4.1e4, 47))
_SIZES = np.resize([1.3, 97.0, 8.1e3, 6.7e5, 4.3e7], len(_TIMES))


def agree(first: Array, second: Array) -> bool:
    return bool(np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True))


def _arbitrary(name: str) -> float:
    return 0.1 + 0.8 * zlib.crc32(name.encode()) / 2**32


class Demography:
    """The entries into the host, and the terms that the exits of all its compartments have in common."""

    def __init__(self, known: Names, flows: list[Flow], host: str, seed: int) -> None:
        self._known, self._seed = known, seed
        self._system = system = replace(known.system, quantities=dict(known.quantities), shared={})
        self.members = members = system.quantities[host].members
        self._host = host
        self.entries = [f for f in flows if not f.source and f.enters(members)]
        self.exits = [f for f in flows if f.leaves(members) and not f.enters(members)]
        self._keys = Keys()
        self.natural: dict[Flow, list[Expr]] = {}
        self.further: dict[Flow, list[Expr]] = {}
        common = self._sort({flow: flattened(flow.rate, n.Sum) for flow in self.exits})
        # `I -> at k`, where k = mu + d, has the natural deaths in it too.
        opened = {
            flow: [t for term in flattened(flow.rate, n.Sum) for t in self._opened(term, common)]
            for flow in self.exits
        }
        natural, further = self.natural, self.further
        if self._sort(opened).total() > common.total():
            known.opened.update(
                x.name
                for flow in self.exits
                for x in flattened(flow.rate, n.Sum)
                if isinstance(x, Ref) and x not in opened[flow]
            )
        else:
            self.natural, self.further = natural, further
        self.deaths = n.add(*(t for f in self.exits if f.leaves(members[:1]) for t in self.natural[f]))
        self.births = n.add(*map(whole_entry, self.entries))

    def _opened(self, term: Expr, common: Counter[int]) -> list[Expr]:
        if isinstance(term, Ref) and self._keys(term) not in common:
            quantity = self._known.quantities[term.name]
            if quantity.kind in ("parameter", "definition") and quantity.derived and quantity.value:
                parts = flattened(self._known.body(term), n.Sum)
                if len(parts) > 1:
                    return [each for part in parts for each in self._opened(part, common)]
        return [term]

    def _sort(self, terms: dict[Flow, list[Expr]]) -> Counter[int]:
        """Tell natural deaths from further exits, and give the keys of the natural ones."""
        plain = [flow for flow in self.exits if not flow.loops and flow.stages == 1]
        held = {name: Counter[int]() for name in self.members}
        for flow in plain:
            held[flow.source.name if flow.source else ""].update(map(self._keys, terms[flow]))
        common = held[self.members[0]]
        for counts in held.values():
            common = common & counts
        left = {name: Counter(common) for name in self.members}
        self.natural = {flow: [] for flow in self.exits}
        self.further = {flow: [] for flow in self.exits}
        for flow in sorted(self.exits, key=lambda flow: len(terms[flow])):
            wanted = left[flow.source.name if flow.source else ""]
            for term in terms[flow]:
                is_natural = flow in plain and wanted[self._keys(term)] > 0
                wanted[self._keys(term)] -= is_natural
                (self.natural if is_natural else self.further)[flow].append(term)
        return common

    def _start(self, changed: str | None, every: bool = False) -> dict[str, Array]:
        """A parameter with no value gets one by its name, so that parts can still be compared."""
        given = {
            name: _arbitrary(name) * (0.61 if name == changed else 1)
            for name, q in self._system.parameters.items()
            if name == changed or not covered(q).all() or (every and not q.derived)
        }
        return start_values(self._system, given)

    def tried(self, changed: str | None = None, every: bool = False) -> Evaluator:
        """At many states. The name `changed`, or `every` parameter, has another value than the spec's."""
        system, start = self._system, self._start(changed, every)
        values, random = dict(start), np.random.default_rng(self._seed)
        for name, compartment in system.compartments.items():
            values[name] = random.uniform(0.1, 1, (len(_TIMES), *compartment.shape))
        total = sum(values[name] for name in self.members)
        values |= {name: values[name] / total * _SIZES for name in self.members}
        evaluate = Evaluator(values, _TIMES, initial=start, past=lambda value, lag: value * (1 + lag / 97))
        for name, definition in system.definitions.items():
            values[name] = quantity_value(definition, evaluate) * (1.37 if name == changed else 1)
        return evaluate

    @cached_property
    def usual(self) -> Evaluator:
        return self.tried()

    @cached_property
    def start(self) -> dict[str, Array]:
        return self._start(None)

    @cached_property
    def names(self) -> set[str]:
        """Those that its size depends on. `p` in `(1 - p) * Lambda` and `p * Lambda` is not one."""
        found = set()
        for name in needed_by(self._system, mentions(self.births, self.deaths)):
            quantity = self._system.quantities[name]
            if quantity.kind in ("parameter", "definition") and not self._reads_states(quantity.ref):
                other = self.tried(name)
                if not all(agree(self.usual(x), other(x)) for x in (self.births, self.deaths)):
                    found.add(name)
        return found

    def _reads_states(self, ref: Ref) -> bool:
        """Other than through the host's total."""
        graph = nx.restricted_view(self._system.reads, [self._host], [])
        return not self._system.compartments.keys().isdisjoint(reachable([ref.name], graph))

    @cached_property
    def size_names(self) -> set[str]:
        """The parameters that give the host its initial size, as `N_0` does in `S = N_0 - I`."""
        largest = max(self.members, key=lambda name: float(self.start[name]))
        named = needed_by(self._system, [largest]) & self._system.parameters.keys()
        return {name for name in named if not agree(self.start[self._host], self._start(name)[self._host])}

    def fractions(self) -> dict[Flow, Expr]:
        """Each entry's share of them all."""
        weights = [whole_entry(flow) for flow in self.entries]
        above, below = factors_of(weights[0])
        for part in (*above, *(n.Div(ONE, *divisor) for divisor in below)):
            shorter = [without_factors(weight, part) for weight in weights]
            weights = [weight for weight in shorter if weight] if all(shorter) else weights
        total = n.add(*weights)
        if total is not ONE and not agree(self.tried(every=True)(total), np.ones(1)):
            weights = [n.divide(weight, total, guarded=True) for weight in weights]
        return dict(zip(self.entries, weights, strict=True))


def whole_entry(flow: Flow) -> Expr:
    return over(flow.rate, *(n.Subscript(loop.index, loop.variable) for loop in flow.loops))
