"""From derivatives to flows: finding, for each loss, who gains it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from epispec.expression.nodes import Expr, Ref, Sum
from epispec.expression.walk import size, substitute
from epispec.graphs import grouped, linked
from epispec.importers.terms import Algebra, Key, Monomial, collected, single, written

_MOST_OPENINGS = 6
_LARGEST_OPENED = 2000
_LARGEST_GROUP = 200  # of terms that are compared two by two


@dataclass
class FlowTerm:
    """One term of a flow. It is negative only where it is taken off the births."""

    source: str | None
    target: str | None
    term: Monomial


def pair(
    derivatives: Mapping[str, Expr], algebra: Algebra, totals: Mapping[str, Sequence[str]]
) -> list[FlowTerm]:
    """Moves that add up to the derivatives. `totals` are the named sums of compartments."""
    return _Pairing(derivatives, algebra, totals).run()


class _Pairing:
    """`left` holds the terms of each equation that no move accounts for yet."""

    def __init__(
        self, derivatives: Mapping[str, Expr], algebra: Algebra, totals: Mapping[str, Sequence[str]]
    ) -> None:
        self.algebra = algebra
        self.left = {state: self._netted(state, algebra.terms(rate)) for state, rate in derivatives.items()}
        self.moves: list[FlowTerm] = []
        self.totals: dict[str, set[str]] = defaultdict(set)
        for total, members in totals.items():
            for member in members:
                self.totals[member].add(total)
        read = frozenset().union(*map(algebra.reads, derivatives.values()))
        # A running count repeats a gain of a real compartment, so those are served first.
        self.real = {state for state in derivatives if state in read or self.totals[state]}

    def run(self) -> list[FlowTerm]:
        for targets in (self.real, set(self.left)):
            for _ in range(_MOST_OPENINGS):
                self._pair_equal(targets, self.algebra.vanishes)
                self._pair_splits(targets)
                if not self._open(targets):
                    break
        self._take_off_births()
        self._pair_equal(set(self.left), lambda term, state: bool(self.algebra.live(term).powers))
        for state, term in self._entries():
            self.moves.append(
                FlowTerm(state, None, -term) if term.number < 0 else FlowTerm(None, state, term)
            )
        return self.moves

    def _entries(self) -> list[tuple[str, Monomial]]:
        return [(state, term) for state, terms in self.left.items() for term in terms]

    def _keep(self, entries: Iterable[tuple[str, Monomial]]) -> None:
        by_state = grouped(entries, lambda entry: entry[0])
        self.left = {state: collected(term for _, term in by_state.get(state, ())) for state in self.left}

    def _netted(self, state: str, terms: list[Monomial]) -> list[Monomial]:
        """`x - p*x` as `(1 - p)*x`: one smaller flow, not two that cross."""
        result: list[Monomial] = []
        for live, group in grouped(terms, lambda term: self.algebra.live(term).key).items():
            if live == single(Ref(state)).key or len(group) > _LARGEST_GROUP:
                result += group
                continue

            def wholes(term: Monomial, group: list[Monomial] = group) -> list[Key]:
                return [term.key, *(w.key for w in group if w.key < term.key and w.number * term.number < 0)]

            for related in linked(group, wholes):
                sign = -Monomial() if min(related, key=lambda t: len(t.key)).number < 0 else Monomial()
                result.append(sign * self.algebra.gathered([sign * term for term in related]))
        return result

    def _pair_equal(self, targets: set[str], may_lose: Callable[[Monomial, str], bool]) -> None:
        """Pair terms that are the same but for their numbers."""
        kept: list[tuple[str, Monomial]] = []
        for group in grouped(self._entries(), lambda entry: entry[1].key).values():
            terms = dict(group)
            for source in [state for state, term in group if term.number < 0 and may_lose(term, state)]:
                self._share_out(source, terms, targets)
            kept += terms.items()
        self._keep(kept)

    def _share_out(self, source: str, terms: dict[str, Monomial], targets: set[str]) -> None:
        loss, own = -terms[source], self.totals[source]
        gainers = [state for state, term in terms.items() if term.number > 0 and state in targets]
        gainers.sort(key=lambda state: (not own & self.totals[state], terms[state].number != loss.number))
        for target in gainers:
            gain = terms[target]
            if gain.number <= loss.number:
                self.moves.append(FlowTerm(source, target, terms.pop(target)))
                loss = loss.sized(loss.number - gain.number)
        terms[source] = -loss

    def _pieces(self, term: Monomial) -> list[Monomial]:
        return self.algebra.terms(written(term), shares=False)

    def _pair_splits(self, targets: set[str]) -> None:
        """Pair a loss with gains that add up to it, such as its parts `p` and `1 - p`."""
        kept: list[tuple[str, Monomial]] = []
        for group in grouped(self._entries(), lambda entry: self.algebra.live(entry[1]).key).values():
            for related in linked(group, lambda entry: [piece.key for piece in self._pieces(entry[1])]):
                kept += self._split(related, targets) if len(related) > 1 else related
        self._keep(kept)

    def _split(self, entries: list[tuple[str, Monomial]], targets: set[str]) -> list[tuple[str, Monomial]]:
        """Make the moves if there are any, and give back what is left over."""
        sources = (state for state, term in entries if term.number < 0 and self.algebra.vanishes(term, state))
        source = next(sources, None)
        losses = [(state, term) for state, term in entries if state == source and term.number < 0]
        gains = [(s, term) for s, term in entries if s != source and s in targets and term.number > 0]
        if source is None or not gains:
            return entries
        rest = collected(-piece for _, term in losses + gains for piece in self._pieces(term))
        wholes = [term.key for term in rest if term.number > 0]
        if not all(any(whole < term.key for whole in wholes) for term in rest if term.number < 0):
            return entries  # more is gained than is lost
        self.moves += [FlowTerm(source, target, term) for target, term in gains]
        used = set(losses + gains)
        return [entry for entry in entries if entry not in used] + [(source, -self.algebra.gathered(rest))]

    def _open(self, targets: set[str]) -> bool:
        """Write out the names and brackets that hide a match, such as `k = mu + gamma`. Sums go first."""
        entries = [(state, term, self._hidden(state, term)) for state, term in self._entries()]
        lost: dict[Key, set[str]] = defaultdict(set)
        gained: dict[Key, set[str]] = defaultdict(set)
        for state, _, pieces in entries:
            for piece in pieces:
                if piece.number > 0 and state in targets:
                    gained[piece.key].add(state)
                elif piece.number < 0 and self.algebra.vanishes(piece, state):
                    lost[piece.key].add(state)

        def worth_opening(state: str, term: Monomial, pieces: list[Monomial]) -> bool:
            matched = (state in lost[p.key] | gained[p.key] and lost[p.key] and gained[p.key] for p in pieces)
            own = single(Ref(state)).key
            hides_exit = term.number > 0 and any(
                piece.number < 0 and self.algebra.live(piece).key == own for piece in self._pieces(term)
            )
            return any(matched) or (hides_exit and not self.algebra.vanishes(term, state))

        worth = [worth_opening(*entry) for entry in entries]
        for sums_only in (True, False):
            opened = [
                self._opened(state, term, sums_only) if wanted else [term]
                for (state, term, _), wanted in zip(entries, worth, strict=True)
            ]
            if any(new != [term] for (_, term, _), new in zip(entries, opened, strict=True)):
                self._keep(
                    (entry[0], term) for entry, new in zip(entries, opened, strict=True) for term in new
                )
                return True
        return False

    def _hidden(self, state: str, term: Monomial) -> list[Monomial]:
        """The term with its names and brackets written out."""
        terms = [term]
        for _ in range(_MOST_OPENINGS):
            opened = [piece for each in terms for piece in self._opened(state, each, sums_only=False)]
            if opened == terms or len(opened) > _LARGEST_OPENED:
                break
            terms = opened
        return collected(piece for each in terms for piece in self._pieces(each))

    def _opened(self, state: str, term: Monomial, sums_only: bool) -> list[Monomial]:
        """The term with one layer written out. Births in proportion to a total stay as they are."""
        meanings: dict[Expr, Expr] = {}
        for factor, power in term.powers:
            if isinstance(factor, Ref) and power == 1 and factor.name not in self.totals[state]:
                meaning = self.algebra.shorthand.get(factor.name)
                if (
                    meaning
                    and (isinstance(meaning, Sum) or not sums_only)
                    and size(meaning) < _LARGEST_OPENED
                ):
                    meanings[factor] = meaning
        if meanings:
            return self.algebra.terms(substitute(written(term), meanings))
        live = self.algebra.live(term)
        if any(isinstance(factor, Sum) and power == 1 for factor, power in live.powers):
            return [term / live * piece for piece in self._pieces(live)]
        return [term]

    def _take_off_births(self) -> None:
        """In `b - p*b*I`, with `p*b*I` gained elsewhere, some are born infected: nobody leaves."""
        entries = self._entries()
        gained = {(term.key, term.number) for _, term in entries if term.number > 0}
        kept = []
        for state, term in entries:
            elsewhere = (term.key, -term.number) in gained and not self.algebra.vanishes(term, state)
            if elsewhere and any(self._is_part(term, birth) for birth in self.left[state]):
                self.moves.append(FlowTerm(None, state, term))
            else:
                kept.append((state, term))
        self._keep(kept)

    def _is_part(self, term: Monomial, birth: Monomial) -> bool:
        rate = self.algebra.fixed(birth).key
        return birth.number > 0 and bool(rate) and rate <= term.key
