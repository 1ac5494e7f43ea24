"""What the key says of the marks, the labels and the boxes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from epispec.expression.nodes import ONE, Expr
from epispec.expression.renaming import with_refs
from epispec.expression.walk import size
from epispec.frontend.passes.rewriting import multiple, without_factors
from epispec.names import split_element
from epispec.system.core import System
from epispec.views.diagram.arrows import DrawnFlow, Rates
from epispec.views.diagram.chart import Arrow, Box, Contact, Entry, changes_among
from epispec.views.diagram.contacts import symbols
from epispec.views.diagram.events import events_in_words
from epispec.views.diagram.formula import TO, sign, symbol
from epispec.views.diagram.options import Options
from epispec.views.diagram.style import CHANGES
from epispec.views.diagram.typeset import Line, joined, tidy, words
from epispec.views.diagram.written import unstratified

_MOST_FORMULAS, _LARGEST_FORMULA = 8, 70


@dataclass(frozen=True)
class Explanations:
    system: System
    options: Options
    boxes: Mapping[str, Box]
    colours: Mapping[str, int]  # of each disease
    moves: Sequence[DrawnFlow]
    rates: Rates

    def samples(self, arrows: tuple[Arrow, ...], contacts: list[Contact]) -> Iterator[Entry]:
        for disease, number in self.colours.items():
            if any(number in box.diseases for box in self.boxes.values()):
                text = f"infected ({tidy(disease, 40)})" if disease else "infected"
                yield Entry(words(text), Box("", (), diseases=(number,)))
        only = next(iter(self.colours.values())) if len(self.colours) == 1 else None
        if any(arrow.kind == "infection" for arrow in arrows):
            yield Entry(words("infection"), Arrow(None, None, "infection", only))
        dashed = Arrow(None, None, "production", only)
        if any(arrow.kind == "production" for arrow in arrows):
            yield Entry(words("influence, with no movement"), dashed)
        else:
            infections = all(arrows[item.arrow].kind == "infection" for item in contacts)
            text = "source of infection" if infections else "influence, with no movement"
            yield Entry(words(text), dashed, of_contacts=True)
        if any(arrow.kind == "event" for arrow in arrows):
            yield Entry(words("all at once"), Arrow(None, None, "event"))
        for change in CHANGES:
            if change in changes_among(self.boxes.values(), arrows):
                yield Entry(words(change), Arrow(None, None, change=change))

    def formulas(self, arrows: tuple[Arrow, ...]) -> Iterator[Entry]:
        """What the labels mean: the kind of rate, and the forces and shorthand that they use."""
        if self.options.labels == "none":
            return
        if any(move.flow.source for move in self.moves):
            text = "Labels are whole flows" if self.rates.totals else "Rates are per individual in the source"
            if self.options.labels == "values":
                text += f", per {self.system.time_unit}" + ", before any event" * bool(self.system.events)
            yield Entry(words(text + "."), topic="notes")
        if any(arrow.fork for arrow in arrows):
            yield Entry(words("After a dot, labels are shares of the rate before it."), topic="notes")
        yield from self._stays()
        yield from self._kind()
        read = (
            set(self.system.reach(move.flow.rate for move in self.moves if move.system is self.system))
            - self.rates.absent
        )
        used = [
            q
            for name, q in self.system.quantities.items()
            if name in read and q.kind in ("force", "definition")
        ]
        if len(used) > _MOST_FORMULAS:
            used = [quantity for quantity in used if quantity.kind == "force"]
        for quantity in used if len(used) <= _MOST_FORMULAS else ():
            if quantity.value and size(quantity.value) <= _LARGEST_FORMULA:
                value = self.rates.text(quantity.value, self.system)
                name = unstratified(quantity.ref, self.system.strata) if quantity.members else quantity.ref
                value = value if name is quantity.ref else self._total(quantity.value)
                yield Entry(symbol(name.label) + sign("=", spaced=True) + value, topic="formulas")

        yield from events_in_words(self.system, lambda expr: self.rates.text(expr, self.system))

    def _stays(self) -> Iterator[Entry]:
        """The rate at which stages are passed, which also tells which of a box's arrows ends the stay."""
        stays: dict[tuple[int, Expr], dict[str, None]] = {}
        for move in self.moves:
            flow, source = move.flow, move.ends[0]
            if source and flow.stages > 1 and move.system is self.system:
                rate, whole = self.rates.rate(flow)
                common = without_factors(rate, flow.share or ONE)
                if common and not (whole or self.rates.totals):
                    stays.setdefault((flow.stages, common), {})[source] = None
        for (count, rate), sources in stays.items() if len(stays) <= _MOST_FORMULAS else ():
            text = symbols(list(sources), self.boxes) + words(f": {count} stages, each passed at rate ")
            yield Entry(
                text + self.rates.text(multiple(count, rate), self.system) + words("."), topic="stages"
            )

    def _kind(self) -> Iterator[Entry]:
        """Noise and an order have no arrow. A fixed stay has one, but its label is no rate."""
        system = self.system.outline or self.system
        if any(move.flow.after for move in self.moves):
            yield Entry(words("“After” marks a stay of fixed length."), topic="notes")
        if system.order:
            text = words("Derivatives are Caputo’s, of order ") + self.rates.text(
                system.order.value, self.system
            )
            yield Entry(text + words("."), topic="notes")
        for number, noise in enumerate(system.noise[:_MOST_FORMULAS], 1):
            first = noise.terms[0]
            sources, targets = (
                [symbol(unstratified(end, system.strata).label) for end in dict.fromkeys(ends) if end]
                for ends in ([f.source for f in noise.terms], [f.target for f in noise.terms])
            )
            ends = joined(words(", "), sources) + (() if noise.is_gain else TO + joined(words(", "), targets))
            size = self.rates.text(first.rate, self.system) + words(" in total") * (not first.per_head)
            text = words("Noise ") + symbol(f"W_{number}") + words(" on ") + ends + words(", of intensity ")
            yield Entry(text + size + words("."), topic="formulas")
        if len(system.noise) > _MOST_FORMULAS:
            yield Entry(words("The equations have the rest of the noise."), topic="formulas")

    def _total(self, group: Expr) -> Line:
        """A group's formula, read over all strata as the boxes are."""
        strata = self.system.strata
        return self.rates.text(with_refs(group, lambda ref: unstratified(ref, strata)), self.system)

    def meanings(self) -> Iterator[Entry]:
        """Those that are too long for their boxes."""
        long = (box for box in self.boxes.values() if not "; ".join(box.caption).startswith(box.meaning))
        pairs = ((box.name if self.system.parts else split_element(box.name)[0], box.meaning) for box in long)
        for name, meaning in dict.fromkeys(pairs) if self.options.meanings else ():
            yield Entry(symbol(name) + words(f": {meaning}"), topic="meanings")
