"""From a System to a Chart: the boxes, the arrows and the key."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from epispec.diagnostics import Place, fault, listed, suggestion
from epispec.expression.nodes import ZERO, Expr, add
from epispec.expression.walk import names
from epispec.graphs import grouped
from epispec.names import split_element
from epispec.system.core import System
from epispec.system.parts import Flow
from epispec.views.diagram.arrows import DrawnFlow, Rates, emptied
from epispec.views.diagram.changes import Changes
from epispec.views.diagram.chart import Arrow, Box, Change, Chart, Entry, Fork, Group
from epispec.views.diagram.contacts import Driven, chosen_contacts, every_contact, routes_in_words, symbols
from epispec.views.diagram.events import transfers
from epispec.views.diagram.explanations import Explanations
from epispec.views.diagram.formula import known_numbers, symbol
from epispec.views.diagram.levels import Levels
from epispec.views.diagram.options import Options
from epispec.views.diagram.roles import UNNAMED, Drive, Roles, roles
from epispec.views.diagram.sheet import caption_lines
from epispec.views.diagram.style import LABEL_SIZE
from epispec.views.diagram.typeset import Line, block, joined, tidy, words
from epispec.views.diagram.written import indices_in_words, meanings_of, unstratified, with_totals

_LEAST_SHARING = 5  # compartments, for an exit that they all have to be stated once
_WIDEST_LABEL, _MOST_LABEL_LINES, _MOST_CAPTION_LINES = 150.0, 4, 3
_MOST_NOTE_LINES = 12


def chart(system: System, options: Options, levels: Levels, changes: Changes | None = None) -> Chart:
    """Of a system that `levels` has unfolded."""
    return _Builder(system, options, levels, changes or Changes(system)).chart()


def _is_special(flow: Flow) -> bool:
    """An exit that is a branch or ends a staged stay is not like the others, whatever its rate."""
    return flow.share is not None or flow.stages > 1 or flow.after is not None


class _Builder:
    def __init__(self, system: System, options: Options, levels: Levels, changes: Changes) -> None:
        self.system, self.options, self.levels, self.changes = system, options, levels, changes
        self.roles: dict[System, Roles] = {s: roles(s, levels) for s in dict.fromkeys((system, changes.base))}
        self.before, self.after = (
            {name: (ref, s) for name, ref in levels.boxes(s).items()} for s in (changes.base, system)
        )
        compartments = self.before | self.after
        hidden = self._hidden()
        self.shown = {name: pair for name, pair in compartments.items() if name not in hidden}
        others = (found.other_forces(options.disease) for found in self.roles.values() if options.disease)
        self.absent = hidden.union(*others)
        self.moves = list(self._moves())
        used = {d for name in self.shown for d in self._diseases(name)}
        used |= {move.ends[3] for move in self.moves if move.ends[3] is not None}
        every = dict.fromkeys((*self.roles[changes.base].named, *self.roles[system].named, UNNAMED))
        # A disease keeps its colour when it is drawn alone.
        self.colours = {
            d: k for k, d in enumerate(d for d in every if d in used or options.disease) if d in used
        }
        self.boxes = {name: self._box(name) for name in self.shown}
        numbers = {s: known_numbers(s, levels) for s in self.roles} if options.labels == "values" else None
        self.rates = Rates(self.moves, numbers, self.absent, levels)
        self.notes: list[Entry] = []
        self.footnotes: dict[tuple[Line, ...], int] = {}

    def chart(self) -> Chart:
        moves = self._without_shared_moves(self._without_shared_exits())
        branches = self._branches(moves)
        bundles = grouped(moves, lambda move: (move.ends, move if move in branches else None))
        arrows = tuple(self._arrow(own, branches.get(own[0])) for own in bundles.values())
        arrows += tuple(self._event_arrows())
        driven = [] if self.options.contacts == "none" else list(self._driven(arrows, list(bundles.values())))
        contacts = chosen_contacts(driven, arrows, self.boxes, self.options.contacts)
        title = self._title()
        explained = Explanations(self.system, self.options, self.boxes, self.colours, self.moves, self.rates)
        return Chart(
            description=f"Flow diagram: {title or tidy(self.system.name)}",
            title=title if self.options.title else "",
            boxes=self.boxes,
            arrows=arrows,
            contacts=tuple(contacts),
            groups=self._groups(),
            key=(
                *explained.samples(arrows, contacts),
                *self.changes.entries,
                *(Entry(line, topic="indices") for line in indices_in_words(self.system, self.levels)),
                *self.notes,
                *explained.formulas(arrows),
                *explained.meanings(),
            ),
            routes=tuple(routes_in_words(driven, arrows, self.boxes)),
            partial=len(contacts) < len(every_contact(driven)),
            pins={name: (cell[1], cell[0]) for name, cell in self.system.layout.items()},
            colours={number: disease for disease, number in self.colours.items()},
            down=self.options.direction == "down",
        )

    def _title(self) -> str:
        variant, disease = self.system.variant, self.options.disease
        details = ", ".join(filter(None, (variant and f"variant {variant}", disease and f"{disease} alone")))
        title = tidy(self.system.title, 200)
        return f"{title} ({tidy(details, 100)})" if title and details else title

    def _hidden(self) -> set[str]:
        disease = self.options.disease
        if disease is None:
            return set()
        known = [d for found in self.roles.values() for d in found.named]
        if disease not in known:
            if disease in self.system.diseases:
                message = f"the levels of {split_element(disease)[0]} are too many to be drawn one by one"
                raise fault("E702", message, hint="add --expand")
            hint = suggestion(disease, dict.fromkeys(known)) or "name one in the spec, as in 'force malaria:'"
            raise fault("E702", f"the model has no disease called '{disease}'", hint=hint)
        return {name for found in self.roles.values() for name in found.outside(disease)}

    def _diseases(self, name: str) -> list[str]:
        held = self.roles[self.shown[name][1]].diseases.get(name, ())
        return [disease for disease in held if self.options.disease in (None, disease)]

    def _moves(self) -> Iterator[DrawnFlow]:
        flows = [(flow, self.system) for _, _, flow in self.system.edges]
        for flow, system in (*flows, *((flow, self.changes.base) for flow in self.changes.removed)):
            drive = self.roles[system].drives.get(flow)
            if drive:
                drive = replace(drive, agents=tuple(agent for agent in drive.agents if agent in self.shown))
            ends = [self.levels.name(end) for end in (flow.source, flow.target) if end]
            runs = (drive is None or drive.agents) and not (
                self.absent and emptied(flow.rate, self.absent, self.levels) is ZERO
            )
            if runs and all(end in self.shown for end in ends):
                change = self.changes.flows.get(flow, "")
                written = replace(flow, rate=with_totals(flow.rate, system)) if system.strata else flow
                yield from DrawnFlow(written, system, drive, change, self.levels).by_agent()

    def _box(self, name: str) -> Box:
        ref, system = self.shown[name]
        meanings = [tidy(meaning) for meaning in meanings_of(ref, system)]
        fits = len(caption_lines(meanings)) <= _MOST_CAPTION_LINES + max(0, len(meanings) - 2)
        counts = self.stages.get((name, system), [])
        stages = [f"({' × '.join(map(str, counts))} stages)"] * bool(counts)
        change: Change = "added" if name not in self.before else "removed" if name not in self.after else ""
        return Box(
            name,
            symbol(unstratified(ref, system.strata).label),
            "; ".join(meanings),
            caption=(*(meanings if fits and self.options.meanings else ()), *stages),
            group=system.quantities[ref.name].population,
            diseases=tuple(sorted(self.colours[disease] for disease in self._diseases(name))),
            change=change or self.changes.compartments.get(ref.name, ""),
            ref=unstratified(ref, system.strata),
        )

    @cached_property
    def stages(self) -> dict[tuple[str, System], list[int]]:
        """The stages of each box. In a combination it has some for each line that is staged."""
        lines: dict[tuple[str, System], dict[Place | None, int]] = {}
        for system in self.roles:
            for flow in system.flows:
                if flow.source and flow.stages > 1:
                    lines.setdefault((self.levels.name(flow.source), system), {})[flow.place] = flow.stages
        return {box: list(counts.values()) for box, counts in lines.items()}

    def _members(self) -> dict[str, list[str]]:
        every = grouped(self.boxes, lambda name: self.boxes[name].group)
        return {population: members for population, members in every.items() if population}

    def _population(self, name: str) -> Line:
        system = self.system if name in self.system.populations else self.changes.base
        return symbol(unstratified(system.populations[name].ref, system.strata).label)

    def _groups(self) -> dict[str, Group]:
        """A population that holds everything needs no frame."""
        groups = {}
        for name, members in self._members().items():
            if len(members) < len(self.boxes):
                text = self._population(name) + words(" holds ") + symbols(members, self.boxes)
                groups[name] = Group(self._population(name), Entry(text, topic="populations"))
        return groups

    def _without_shared_exits(self) -> list[DrawnFlow]:
        """The moves, less the exits that a whole population has. Those are stated once, in a note."""
        moves = dict.fromkeys(self.moves)
        for population, members in [(None, list(self.boxes)), *self._members().items()]:
            exits: dict[Expr, dict[str, DrawnFlow]] = {}
            for move in moves if len(members) >= _LEAST_SHARING else ():
                source, target, *_ = move.ends
                rate, whole = self.rates.rate(move.flow)
                ordinary = not (target or whole or move.levels or self.rates.totals or _is_special(move.flow))
                if source and ordinary and move.change in (self.boxes[source].change, "changed"):
                    exits.setdefault(rate, {})[source] = move
            shared = {rate: found for rate, found in exits.items() if all(name in found for name in members)}
            for found in shared.values():
                for name in members:
                    del moves[found[name]]
            if shared:
                who = words(" of ") + self._population(population) if population else ()
                rate_text = words(" at rate ") + self.rates.text(add(*shared), self.system)
                text = words("Every compartment") + who + words(" also has an exit")
                self.notes.append(
                    Entry(text + rate_text * (self.options.labels != "none") + words("."), topic="notes")
                )
        return list(moves)

    def _without_shared_moves(self, moves: list[DrawnFlow]) -> list[DrawnFlow]:
        """Ageing and the like would be the same loop on every box of a stratified model, or of a grid."""
        if not (self.system.strata or self.levels.opened):
            return moves
        loops: dict[tuple[Line, Expr, Change], dict[str, DrawnFlow]] = {}
        for move in moves:
            source, target, kind, *_ = move.ends
            rate, whole = self.rates.rate(move.flow)
            if source and source == target and kind == "flow" and not (whole or self.rates.totals):
                loops.setdefault((move.levels, rate, move.change), {})[source] = move
        stated: set[DrawnFlow] = set()
        for (levels, rate, change), found in loops.items():
            for population, members in [(None, list(self.boxes)), *self._members().items()]:
                if len(members) > 1 and all(name in found for name in members):
                    own = [found.pop(name) for name in members]
                    stated.update(own)
                    who = words(" of ") + self._population(population) if population else ()
                    text = words("Every compartment") + who + words(" has a move ") + levels
                    if self.options.labels != "none":
                        text += words(" at rate ") + self.rates.text(rate, own[0].system)
                    self.notes.append(Entry(text + words(f" ({change})." if change else "."), topic="notes"))
        return [move for move in moves if move not in stated]

    def _branches(self, moves: list[DrawnFlow]) -> dict[DrawnFlow, tuple[Fork, tuple[Line, ...]]]:
        """The fork of each move that is one of several branches, and its label after the fork."""
        lines: dict[tuple[object, ...], list[DrawnFlow]] = {}
        for move in moves:
            source, target, kind, *_ = move.ends
            if move.flow.share and source != target and kind != "production":
                lines.setdefault((move.flow.place, move.flow.source, move.system), []).append(move)
        found: dict[DrawnFlow, tuple[Fork, tuple[Line, ...]]] = {}
        for own in lines.values():
            are_apart = len({move.ends[1] for move in own}) == len(own) > 1
            is_one_turn = own[0].flow.source or len({move.flow.share for move in own}) == len(own)
            if are_apart and is_one_turn and (labels := self.rates.forked(own)):
                fork = Fork(self._short(labels[0]))
                found |= {move: (fork, self._short(x)) for move, x in zip(own, labels[1], strict=True)}
        return found

    def _short(self, label: tuple[Line, ...]) -> tuple[Line, ...]:
        if self.options.labels == "none":
            return ()
        is_long = len(label) > _MOST_LABEL_LINES or block(label, LABEL_SIZE).width > _WIDEST_LABEL
        return (self._footnote(label),) if is_long else label

    def _arrow(self, moves: list[DrawnFlow], branch: tuple[Fork, tuple[Line, ...]] | None) -> Arrow:
        source, target, kind, disease, change = moves[0].ends
        fork, share = branch or (None, ())
        label = self.rates.label(moves) if self.options.labels != "none" else ()
        label = label if fork else self._short(label)
        meaning = tidy("; ".join(dict.fromkeys(move.flow.meaning for move in moves if move.flow.meaning)))
        agents = (
            agent for move in moves if move.drive and move.drive.by_contact for agent in move.drive.agents
        )
        caught = any(self.boxes[agent].diseases for agent in agents)
        return Arrow(source, target, kind, self._colour(disease), label, meaning, change, caught, fork, share)

    def _event_arrows(self) -> Iterator[Arrow]:
        pairs: dict[tuple[str, str], list[str]] = {}
        for number, event in enumerate(self.system.events, 1):
            for pair in transfers(event, self.boxes, self.levels):
                pairs.setdefault(pair, []).append(str(number))
        before = {
            pair for event in self.changes.base.events for pair in transfers(event, self.boxes, self.levels)
        }
        for (source, target), numbers in pairs.items():
            text = f"event{'s' * (len(numbers) > 1)} {listed(numbers, most=3)}"
            label = (words(text),) * (self.options.labels != "none")
            yield Arrow(
                source, target, "event", label=label, change="" if (source, target) in before else "added"
            )

    def _footnote(self, label: tuple[Line, ...]) -> Line:
        """Moves a long label to the key, and gives what stands for it."""
        if label not in self.footnotes:
            self.footnotes[label] = len(self.footnotes) + 1
            lines = (*label[:_MOST_NOTE_LINES], *[words("…")] * (len(label) > _MOST_NOTE_LINES))
            text = words(f"Note {self.footnotes[label]}: ") + joined(words("; "), lines)
            self.notes.append(Entry(text, topic="rates"))
        return words(f"note {self.footnotes[label]}")

    def _colour(self, disease: str | None) -> int | None:
        return None if disease is None else self.colours.get(disease)

    def _driven(self, arrows: tuple[Arrow, ...], bundles: list[list[DrawnFlow]]) -> Iterator[Driven]:
        for number, (arrow, moves) in enumerate(zip(arrows, bundles, strict=False)):
            drives = [move.drive for move in moves if move.drive and self._is_of_interest(move, move.drive)]
            itself = None if arrow.source else arrow.target
            agents = tuple(
                dict.fromkeys(agent for drive in drives for agent in drive.agents if agent != itself)
            )
            if agents and arrow.kind != "production" and arrow.change != "removed":
                yield Driven(number, agents, self._colour(drives[0].disease))

    def _is_of_interest(self, move: DrawnFlow, drive: Drive) -> bool:
        """Contact, and what feeds infection. With no infection, any direct influence, as of a predator."""
        if not self.colours:
            return set(drive.agents) <= set(names(self.levels.flat(move.flow.rate)))
        return drive.by_contact or (not move.flow.source and drive.disease is not None)
