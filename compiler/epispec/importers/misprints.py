"""Terms that a paper probably didn't mean: those that nearly pair, and losses from an empty compartment."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

from epispec.diagnostics import Place
from epispec.expression.nodes import Expr, Ref
from epispec.expression.text import text
from epispec.expression.walk import names
from epispec.graphs import grouped, linked
from epispec.importers.draft import Draft
from epispec.importers.pairing import FlowTerm
from epispec.importers.terms import Algebra, Key, Monomial, common, single, written

_KEPT = "the spec keeps it as printed"
_MOST_COMPARED = 50

Ends = tuple[str | None, str | None, Key]


def alike(one: str, other: str) -> bool:
    """Whether two names differ only in the order, case or underscores of what follows their first letter."""
    letters = [sorted(name[1:].lower().replace("_", "")) for name in (one, other)]
    return one[0] == other[0] and letters[0] == letters[1]


def is_rescaled(
    draft: Draft, algebra: Algebra, lost: tuple[str, Monomial], gained: tuple[str, Monomial]
) -> bool:
    """Whether a loss and a gain differ only because their compartments have scales of their own.

    So it is when the difference multiplies a whole equation, or the model has no dimensions.
    """
    (source, loss), (target, gain) = lost, gained
    if algebra.live(loss).key != algebra.live(gain).key:
        return False
    equations = {state: algebra.terms(draft.equations[state]) for state in (source, target)}
    scales = [algebra.fixed(whole := common(terms)).sized(abs(whole.number)) for terms in equations.values()]
    if all(len(terms) > 1 for terms in equations.values()):
        one, other = loss / scales[0], gain / scales[1]
        if scales[0] != scales[1] and (one.key, one.number) == (other.key, other.number):
            return True
    has_bare_exit = any(-single(Ref(state)) in terms for state, terms in equations.items())
    return has_bare_exit and not (algebra.fixed(loss).powers and algebra.fixed(gain).powers)


def report(
    draft: Draft, moves: Sequence[FlowTerm], algebra: Algebra, totals: Mapping[str, Sequence[str]]
) -> set[Ends]:
    """Add the warnings to the draft, and give the moves that they are about."""
    # What is lost now may be gained later, and a delayed loss needn't end with its compartment.
    moves = [move for move in moves if not algebra.is_delayed(move.term)]
    search = _Search(draft, moves, algebra, totals)
    if not draft.printed:  # a program mostly means what it says
        search.near_pairs()
        return search.suspects
    search.endless_losses()
    search.near_pairs()
    search.lost_contacts()
    search.second_gains()
    search.lone_gains()
    search.risen_deaths()
    return search.suspects


class _Search:
    def __init__(
        self, draft: Draft, moves: Sequence[FlowTerm], algebra: Algebra, totals: Mapping[str, Sequence[str]]
    ) -> None:
        self.draft, self.moves, self.algebra = draft, moves, algebra
        self.suspects: set[Ends] = set()
        exits = [(move.source, move.term) for move in moves if move.source and not move.target]
        self.losses = [(state, term) for state, term in exits if algebra.vanishes(term, state)]
        self.gains = [(m.target, m.term) for m in moves if m.target and not m.source and m.term.number > 0]
        by_rate = grouped(self.losses, lambda loss: self._per_head(*loss).key)
        self.deaths = {rate: group for rate, group in by_rate.items() if rate and len(group) > 1}
        sets = [[m.source, m.target] for m in moves if m.source and m.target]
        sets += [list(members) for members in totals.values()]
        sets += [[state for state, _ in group] for group in self.deaths.values()]
        # Those of one kin may be the same individuals; water and virions are nobody's kin.
        self.kin = {
            state: i for i, group in enumerate(linked(sets, list)) for each in group for state in each
        }
        self.breeding = {state for state, term in self.gains if state in algebra.reads(written(term))}
        self.read = frozenset().union(*map(algebra.reads, draft.equations.values()))

    def _per_head(self, state: str, term: Monomial) -> Monomial:
        return term / single(Ref(state))

    def _are_kin(self, one: str, other: str) -> bool:
        return self.kin.get(one, -1) == self.kin.get(other, -2)

    def _place(self, state: str, term: Monomial) -> Place | None:
        spots = (self.draft.spots.get((state, name)) for name in names(written(term)))
        return next(filter(None, spots), self.draft.compartments[state].place)

    def endless_losses(self) -> None:
        for move in self.moves:
            if move.source and not self.algebra.vanishes(move.term, move.source):
                state, shown = move.source, _shown(move.term)
                message = f"likely misprint: {state} loses {shown}, which goes on when {state} is empty"
                hint = f"did you mean {_shown(self._repaired(state, move.term))}? {_KEPT}"
                self.draft.warn("W631", message, self._place(state, move.term), hint)
                self.suspects.add((state, move.target, move.term.key))

    def _repaired(self, state: str, term: Monomial) -> Monomial:
        live = self.algebra.live(term).powers
        if len(live) == 1 and isinstance(live[0][0], Ref) and live[0][0].name in self.algebra.states:
            term = term / single(live[0][0])
        elif not live and (twins := [f for f, _ in term.powers if text(f).startswith(state)]):
            term = term / single(twins[0])
        return term * single(Ref(state))

    def near_pairs(self) -> None:
        near: dict[Key, list[tuple[str, Monomial]]] = defaultdict(list)
        for source, loss in self.losses:
            for key in self._neighbourhood(loss):
                near[key].append((source, loss))
        said = set()
        for target, gain in self.gains:
            found = [each for key in self._neighbourhood(gain) for each in near[key][:_MOST_COMPARED]]
            found = [(s, loss) for s, loss in found if s != target and self._is_slip(s, loss, target, gain)]
            if not found:
                continue
            source, loss = min(found, key=lambda each: self._distance(each[0], each[1], gain))
            self.suspects |= {(source, None, loss.key), (None, target, gain.key)}
            if (source, target, (gain / loss).key) not in said:
                said.add((source, target, (gain / loss).key))
                self._warn_near(source, loss, target, gain)

    def _neighbourhood(self, term: Monomial) -> Iterator[Key]:
        """Keys that two terms share if one factor is added, dropped or changed, or only parameters are."""
        yield term.key
        if len(term.key) <= _MOST_COMPARED:
            yield from (term.key - {pair} for pair in term.powers if len(term.key) > 1)
        if self._is_contact(term):
            yield self.algebra.live(term).key

    def _is_contact(self, term: Monomial) -> bool:
        return sum(power > 0 for _, power in self.algebra.live(term).powers) > 1

    def _distance(self, source: str, loss: Monomial, gain: Monomial) -> tuple[bool, bool, int]:
        return (
            not _respelt(loss, gain),
            self._per_head(source, loss).key in self.deaths,
            len(loss.key ^ gain.key),
        )

    def _is_slip(self, source: str, loss: Monomial, target: str, gain: Monomial) -> bool:
        if not self.algebra.live(gain).powers:
            return False
        if self._per_head(source, loss).key in self.deaths:
            return False  # every compartment has this loss, so nobody is meant to gain it
        if is_rescaled(self.draft, self.algebra, (source, loss), (target, gain)):
            return False
        if not self.draft.printed:  # one contact, with one parameter in another's place
            is_one = self._is_contact(loss) and self.algebra.live(loss).key == self.algebra.live(gain).key
            is_swapped = len(loss.key - gain.key) == len(gain.key - loss.key) == 1
            return is_one and is_swapped and self._are_kin(source, target)
        if self._are_kin(source, target) or _respelt(loss, gain):
            return True
        if self._is_contact(loss):  # prey breed, and their predators' yield is one more parameter
            return source not in self.breeding or not (
                loss.key <= gain.key and self.algebra.live(loss).key == self.algebra.live(gain).key
            )
        return target not in self.read and not loss.key < gain.key

    def _warn_near(self, source: str, loss: Monomial, target: str, gain: Monomial) -> None:
        message = f"likely misprint: {source} loses {_shown(loss)}, but {target} gains {_shown(gain)}"
        only_lost, only_gained = _only(loss, gain), _only(gain, loss)
        if only_lost.powers and only_gained.powers:
            difference = f"one has {_shown(only_lost)} where the other has {_shown(only_gained)}"
        else:
            extra = only_lost if only_lost.powers else only_gained
            difference = f"only one has {_shown(extra)}" if extra.powers else "their numbers differ"
        defined = any(name in self.algebra.shorthand for name in names(written(only_gained)))
        blame_loss = only_lost.powers and (defined or not only_gained.powers)
        place = self._place(source, only_lost) if blame_loss else self._place(target, only_gained)
        hint = (
            f"{difference}; if this is one flow from {source} to {target}, make them equal and import again"
        )
        self.draft.warn("W630", message, place, hint)

    def lost_contacts(self) -> None:
        """Of those who are infected, a share `1 - p` arrives somewhere and the rest nowhere."""
        paired = {(m.source, self.algebra.live(m.term).key): m for m in self.moves if m.source and m.target}
        for source, loss in self.losses:
            move = paired.get((source, self.algebra.live(loss).key))
            if move and self._is_contact(loss) and (source, None, loss.key) not in self.suspects:
                message = f"likely misprint: {move.target} gains {_shown(move.term)} from {source}"
                message += f", but nobody gains the other {_shown(loss)} that {source} loses"
                self.draft.warn("W630", message, self._place(source, loss), f"is a term missing? {_KEPT}")
                self.suspects.add((source, None, loss.key))

    def risen_deaths(self) -> None:
        for state, gain in self.gains:
            dying = self.deaths.get(self._per_head(state, gain).key)
            if dying and (None, state, gain.key) not in self.suspects:
                message = f"likely misprint: {state} gains {_shown(gain)}, at the rate at which others die"
                self.draft.warn(
                    "W632", message, self._place(state, gain), f"should it have a minus sign? {_KEPT}"
                )
                self.suspects.add((None, state, gain.key))

    def second_gains(self) -> None:
        """One loss, which one compartment gains in full and another gains again."""
        paired = grouped(
            (move for move in self.moves if move.source and move.target),
            lambda move: self.algebra.live(move.term).key,
        )
        for target, gain in self.gains:
            for move in paired.get(self.algebra.live(gain).key, [])[:_MOST_COMPARED]:
                keys = sorted((self.algebra.fixed(term).key for term in (gain, move.term)), key=len)
                is_same = keys[0] == keys[1] or (keys[0] < keys[1] and (keys[0] or self._is_contact(gain)))
                if (
                    is_same
                    and target not in (move.source, move.target)
                    and self._are_kin(move.source or "", target)
                    and (None, target, gain.key) not in self.suspects
                ):
                    message = f"likely misprint: {move.target} gains {_shown(move.term)} and {target} gains"
                    message += f" {_shown(gain)}, which is more than {move.source} loses"
                    hint = f"delete one of the two, or share the loss out as p and 1 - p; {_KEPT}"
                    self.draft.warn("W632", message, self._place(target, gain), hint)
                    self.suspects.add((None, target, gain.key))

    def lone_gains(self) -> None:
        """A wrong sign, or a loss that was left out."""
        gains = [(state, term) for state, term in self.gains if (None, state, term.key) not in self.suspects]
        uses = Counter(factor for move in self.moves for factor, _ in move.term.powers)
        for group in grouped(gains, lambda gain: (gain[1].key, gain[1].number)).values():
            target, term = group[-1]
            own = [state for state, _ in group if self.algebra.vanishes(term, state)]
            rate = self.algebra.fixed(term).powers
            if len(group) == 2 and own and rate:
                message = f"likely misprint: {group[0][0]} and {target} both gain {_shown(term)}"
                hint = f"should it have a minus sign in the equation for {own[0]}? {_KEPT}"
                self.draft.warn("W632", message, self._place(own[0], term), hint)
            elif len(group) == 1 and rate and all(uses[factor] == 1 for factor, _ in rate):
                giver = self._giver(term)
                if not giver or giver == target or not self._are_kin(giver, target):
                    continue
                message = f"likely misprint: {target} gains {_shown(term)}, but {giver} doesn't lose it"
                hint = f"unless these are births, subtract it in the equation for {giver}; {_KEPT}"
                self.draft.warn("W632", message, self._place(target, term), hint)
            else:
                continue
            self.suspects |= {(None, state, term.key) for state, _ in group}

    def _giver(self, term: Monomial) -> str | None:
        """The compartment that a term is simply proportional to."""
        match self.algebra.live(term).powers:
            case [(Ref(name), 1)] if name in self.algebra.states:
                return name
        return None


def _only(term: Monomial, other: Monomial) -> Monomial:
    return Monomial(powers=tuple(pair for pair in term.powers if pair not in other.key))


def _respelt(one: Monomial, other: Monomial) -> bool:
    """Whether the terms differ in one name, and the two spellings are close."""
    spellings: list[Expr] = [factor for factor, _ in one.key ^ other.key]
    if len(one.key) != len(other.key) or len(spellings) != 2:
        return False
    first, second = sorted((text(factor) for factor in spellings), key=len)
    letters = iter(second)
    shortened = (
        len(first) > 2 and len(second) - len(first) <= 2 and all(letter in letters for letter in first)
    )
    return alike(first, second) or (shortened and first[0] == second[0])


def _shown(term: Monomial) -> str:
    return text(written(term))
