"""Rates and their derivatives as infection vanishes.

The results are plain formulas in the parameters, `t`, the uninfected compartments and the totals. So they
serve at the disease-free equilibrium, for R0, and along a run, for Rt.
"""

import heapq
from collections.abc import Iterable, Sequence

from epispec.expression import nodes as n
from epispec.expression.derivative import pulled_back
from epispec.expression.functions import POSITIVE, Profile, built_in
from epispec.expression.mixing import Mixed, NeedsElements
from epispec.expression.nodes import ONE, ZERO, Expr, Ref, logic
from epispec.expression.walk import fold
from epispec.structure.channels import Channel, Spread
from epispec.structure.rates import Named, Rates, folded
from epispec.system.parts import Flow

UNDEFINED = n.Div(ZERO, ZERO)
_STRICT = {"<": "<", "<=": "<", ">": ">", ">=": ">", "!=": "!="}


class Linearisation:
    """First-order expansions in the infected compartments, with the `silenced` forces at 0.

    If those are `held`, they have no slope either, but keep their values.

    The two sides of a test, as in `max(I, J)`, may each be the larger, as the infected are mixed. With a
    `lean` of 1 the left one then is, and with -1 the right one. Where those two differ there is no slope.
    """

    def __init__(
        self,
        rates: Rates,
        infected: Iterable[str],
        silenced: frozenset[str] = frozenset(),
        lean: int = 0,
        held: bool = False,
    ) -> None:
        self.may_lean = False  # whether a test that was met so far reads several of the infected
        self._lean = lean
        self._shared: set[Expr] = set()  # the nodes that hold a quotient by something that vanishes
        self._paired: dict[Expr, Expr] = {}
        self._rates = rates
        self._infected = set(infected)
        self._mask = rates.mask(self._infected)
        self._silenced, self._held = silenced, held
        self._rests: dict[Expr, Expr] = {}
        self._order: dict[Expr, int] = {}
        self._slopes: dict[Expr, dict[str, Expr]] = {}
        self._spreads: dict[Expr, Spread] = {}

    def rate(self, flow: Flow) -> Expr:
        """The flow's rate, as written, just above zero infection."""
        return self.rest(self._opened(flow))

    def total(self, flow: Flow) -> Expr:
        if flow.per_head and flow.source:
            return ZERO if flow.source.name in self._infected else self.rate(flow) * flow.source
        return self.rate(flow)

    def flow_slopes(self, flow: Flow) -> dict[str, Expr]:
        """The derivative of the whole flow by each infected compartment, where it isn't plainly 0.

        In a Condensed model some are by a Channel, in place of the compartments that it stands for.
        """
        if not flow.per_head or not flow.source:
            return self.slopes(self._opened(flow))
        if flow.source.name in self._infected:
            return {} if self.rate(flow) is ZERO else {flow.source.name: self.rate(flow)}
        return {name: slope * flow.source for name, slope in self.slopes(self._opened(flow)).items()}

    def rest(self, opened: Expr) -> Expr:
        return fold(opened, self._visit, self._rests)

    def slopes(self, opened: Expr) -> dict[str, Expr]:
        if opened not in self._slopes:
            self.rest(opened)
            self._slopes[opened] = self._differentiate(opened) if self._moves(opened) else {}
        return self._slopes[opened]

    def _opened(self, flow: Flow) -> Expr:
        rate = self._rates.of[flow]
        self.rest(rate)
        return fold(rate, self._pair, self._paired) if rate in self._shared else rate

    def _pair(self, node: Expr, inner: list[Expr]) -> Expr:
        """A product with each divisor that vanishes under a factor that does, whatever their order."""
        is_shared, node = node in self._shared, node.rebuilt(inner) if inner else node
        if not is_shared or not isinstance(node, n.Product | n.Div):
            return node
        above, below = self._factors(node)
        quotients, others = [], []
        for bottom, guarded in below:
            tops = [top for top in above if self._vanishes(top)] if self._vanishes(bottom) else []
            if not tops:
                others.append((bottom, guarded))
                continue
            top = min(tops, key=lambda top: (top is not bottom, self._limit(top, bottom) is UNDEFINED))
            above.remove(top)
            quotients += [] if top is bottom else [n.Div(top, bottom, guarded)]
        return n.quotient([*above, *quotients], others)

    def _factors(self, product: Expr) -> tuple[list[Expr], list[tuple[Expr, bool]]]:
        """Those above the bar, and those below it with whether their quotient is guarded."""
        above, below, waiting = [], [], [(product, False, False)]
        while waiting:
            node, divides, guarded = waiting.pop()
            parts: Sequence[Expr] = ()
            match node if self._vanishes(node) or node in self._shared else None:
                case n.Div(top, bottom, own):
                    waiting += [(bottom, not divides, own), (top, divides, guarded)]
                    continue
                case n.Product(factors):
                    parts = factors
                case n.Neg(operand):
                    parts = (n.Num(-1), operand)
                case n.Power(base, n.Num(power)) if power in (2, 3, 4):
                    parts = (base,) * int(power)
                case Named(name, body) if name not in self._silenced:
                    parts = (body,)
            waiting += [(part, divides, guarded) for part in reversed(parts)]
            if not parts and divides:
                below.append((node, guarded))
            elif not parts:
                above.append(node)
        return above, below

    def _vanishes(self, node: Expr) -> bool:
        return self.rest(node) is ZERO and self._moves(node)

    def _moves(self, node: Expr) -> bool:
        return bool(self._rates.states(node) & self._mask)

    def _visit(self, node: Expr, inner: list[Expr]) -> Expr:
        self._order.setdefault(node, len(self._order))
        if self._shared and not self._shared.isdisjoint(node.children):
            self._shared.add(node)
        match node:
            case Ref(name) if name in self._infected:
                return ZERO
            case Named(name) if name in self._rates.system.populations:
                return ZERO if inner[0] is ZERO else Ref(name)
            case Named(name) if name in self._silenced:
                return self._rates.system.inline(Ref(name)) if self._held else ZERO
            case Named():
                return inner[0]
            case n.Compare() if self._moves(node):
                return self._just_above(node, *inner)
            case n.Div(top, bottom) if inner[1] is ZERO and self._moves(bottom):
                self._shared.add(node)
                return self._limit(top, bottom) if inner[0] is ZERO else n.Div(inner[0], ZERO)
        return folded(node, self._operands(node, inner))

    def _operands(self, node: Expr, inner: list[Expr]) -> list[Expr]:
        """A divisor such as `S + I + R` is a total in all but name, and in Rt it keeps its infected."""
        if isinstance(node, n.Div) and isinstance(node.denominator, n.Sum) and self._moves(node.denominator):
            terms = self._rates.terms(node.denominator)
            heads = all(isinstance(t, Ref) and t.name in self._rates.bits and terms[t] == 1 for t in terms)
            totals = all(isinstance(term, Named) for term in node.denominator.terms)  # as in `sum(N)`
            if heads and not totals and inner[1] is not ZERO:
                return [inner[0], n.add(*terms)]
        return inner

    def _comparable(self, opened: Expr) -> dict[str, Expr]:
        slopes = self.slopes(opened)
        if any(isinstance(column, Channel) for column in slopes):
            raise NeedsElements
        return slopes

    def _spread(self, terms: Expr) -> Spread:
        if terms not in self._spreads:
            slopes, known = [self.slopes(term) for term in terms.children], self._rates.spreads
            key = tuple(tuple(row.items()) for row in slopes)
            self._spreads[terms] = known.setdefault(key, Spread(f"terms {len(known)}", slopes))
        return self._spreads[terms]

    def _limit(self, top: Expr, bottom: Expr) -> Expr:
        """0/0 has a limit only if it doesn't matter from which side infection vanishes."""
        above, below = self._comparable(top), self._comparable(bottom)
        if not self._moves(top) or (below and not above):
            return ZERO
        ratios = {ONE if above[x] is below[x] else above[x] / below[x] for x in below if x in above}
        return ratios.pop() if len(ratios) == 1 and above.keys() == below.keys() else UNDEFINED

    def _just_above(self, node: n.Compare, left: Expr, right: Expr) -> Expr:
        """A comparison whose sides may be equal at 0. Then their slopes decide."""
        if _compared("==", left, right) is ZERO:  # as in `min(1, force)`
            return _compared(node.operator, left, right)
        by_slope = _compared(node.operator, *self._rises(node))
        if left is right:
            return by_slope
        strict = _compared(_STRICT[node.operator], left, right) if node.operator in _STRICT else ZERO
        return logic("or", [strict, logic("and", [_compared("==", left, right), by_slope])])

    def _rises(self, node: n.Compare) -> list[Expr]:
        left, right = self._comparable(node.left), self._comparable(node.right)
        gaps = tuple(left.get(name, ZERO) - right.get(name, ZERO) for name in left | right)
        self.may_lean |= len(gaps) > 1
        if not self._lean or len(gaps) < 2:
            return [n.add(*left.values()), n.add(*right.values())]
        first, second = (n.Call(word, gaps) for word in ("max", "min")[:: self._lean])
        return [n.If(n.Compare(">" if self._lean > 0 else "<", first, ZERO), first, second), ZERO]

    def _differentiate(self, root: Expr) -> dict[str, Expr]:
        shares: dict[Expr, list[Expr]] = {root: [ONE]}
        found: dict[str, Expr] = {}
        waiting, steep = [(0, root)], 0
        while waiting:  # parents before children, and only where a share arrives: `I / N` never enters N
            node = heapq.heappop(waiting)[1]
            weight = n.add(*shares.pop(node))
            if isinstance(node, Ref):
                found[node.name] = weight
            elif isinstance(node, Mixed):
                if (spread := self._spread(node.terms)).columns:
                    channel = Channel.of(node, spread)
                    found[channel] = found.get(channel, ZERO) + weight
                continue
            elif isinstance(node, n.Div) and self._vanishes(node.denominator):
                steep |= self._rates.states(node) & self._mask
                continue
            for child, share in zip(node.children, self._shares(node, weight), strict=True):
                if share is not ZERO and self._moves(child):
                    if child not in shares:
                        heapq.heappush(waiting, (-self._order[child], child))
                    shares.setdefault(child, []).append(share)
        return dict(reversed(found.items())) | dict.fromkeys(self._rates.members(steep), UNDEFINED)

    def _shares(self, node: Expr, weight: Expr) -> Sequence[Expr]:
        inner = [self._rests[child] for child in node.children]
        match node:
            case Named(name):
                return [ZERO if name in self._silenced else weight]
            case n.Call(_, arguments) if built_in(node).chooses:
                return self._chosen(
                    "<=" if built_in(node).profile is Profile.LEAST else ">=", arguments, weight
                )
            case n.Call("abs", (argument,)):
                return [_if(self.rest(n.Compare("<", argument, ZERO)), -weight, weight)]
            case n.If():
                return [ZERO, _if(inner[0], weight, ZERO), _if(inner[0], ZERO, weight)]
            case n.Power() if inner[0] is ZERO:
                return self._root_shares(inner[1], weight)
            case n.Power(_, exponent) if self._moves(exponent):  # at rest it would pass for a constant
                share = weight * self._rests[node]
                return [share * inner[1] / inner[0], share * n.Call("log", (inner[0],))]
            case n.Call("sqrt") if inner[0] is ZERO:
                return [UNDEFINED]
            case n.Call() if (
                built_in(node).jumps and inner[0] is ZERO and built_in(node).signs[2] == POSITIVE
            ):
                return [UNDEFINED]  # ceil(I) leaps to 1 with the first trace of infection
            case n.Product() if weight is UNDEFINED:  # sqrt(I * J) has no slope, though I * J is flat
                return [UNDEFINED] * len(inner)
            case n.Div(_, _, guarded):
                top, bottom = self._operands(node, inner)
                by_bottom = -n.divide(weight * self._rests[node], bottom, guarded)
                return [n.divide(weight, bottom, guarded), ZERO if top is ZERO else by_bottom]
        shares = pulled_back(node.rebuilt(inner), weight)
        if isinstance(node, n.Call | n.Power):  # tidy exp(0) and the like
            return [fold(share, folded) for share in shares]
        return shares

    def _root_shares(self, exponent: Expr, weight: Expr) -> list[Expr]:
        """At 0, `I^p` has the slope 0, 1 or none."""
        steep = _if(_compared("==", exponent, ONE), weight, UNDEFINED)
        return [_if(_compared(">", exponent, ONE), ZERO, steep), ZERO]

    def _chosen(self, operator: str, arguments: Sequence[Expr], weight: Expr) -> list[Expr]:
        shares = []
        for number, argument in enumerate(arguments):
            wins = [self.rest(n.Compare(operator, argument, other)) for other in arguments[number + 1 :]]
            shares.append(_if(logic("and", wins), weight, ZERO))
            weight = _if(logic("and", wins), ZERO, weight)
        return shares


def _compared(operator: str, left: Expr, right: Expr) -> Expr:
    if left is right:
        return ONE if operator in ("<=", ">=", "==") else ZERO
    return folded(n.Compare(operator, left, right), [left, right])


def _if(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    if condition is ONE or then is otherwise:
        return then
    return otherwise if condition is ZERO else n.If(condition, then, otherwise)
