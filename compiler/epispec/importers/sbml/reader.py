"""An SBML model as a draft.

A species' compartment in the spec holds its amount, so that a reaction moves as much out as in. Where
SBML's formulas read a concentration, they get the amount over the size.
"""

import re
from collections.abc import Iterator
from typing import Any

import networkx as nx

from epispec.diagnostics import Place, fault, suggestion
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.inline import Inliner
from epispec.expression.nodes import ONE, ZERO, Expr, Initial, Num, Ref
from epispec.expression.walk import mentions, names, nodes, substitute
from epispec.expression.walk import size as size_of
from epispec.graphs import in_dependency_order, reachable
from epispec.importers.draft import Arrow, Draft, Entry, flattened, free_name
from epispec.importers.functions import PI
from epispec.importers.sbml import events, infinity, reactions
from epispec.importers.sbml.document import Document
from epispec.importers.sbml.guards import drop_needless_guards
from epispec.importers.sbml.mathml import RATE_OF, Formulas, number, unexpressed
from epispec.importers.terms import Algebra, written
from epispec.system.units import DAYS

_COPY_OF_START = re.compile(r"(ModelValue|Metabolite|Compartment)_\d+(_\d+)?")
_ELEMENT = re.compile(r'[A-Za-z_]\w*\[[^\[\]"\s]+\]', re.ASCII)
_CITED = re.compile(r".*?\b(pubmed|doi|biomodels\.db)[/:](.+)")


def read(document: Document, origin: str) -> Draft:
    return _Reader(document, origin).run()


class _Reader:
    def __init__(self, document: Document, origin: str) -> None:
        self.document, self.model = document, document.model
        self.draft = Draft(origin, arranged=bool(document.hints))
        self.formulas = Formulas(self.model)
        self.elements: dict[str, Any] = {}
        self.taken: set[str] = {reaction.getId() for reaction in self.model.getListOfReactions()}
        self.meanings: dict[Expr, Expr] = {}  # what an id stands for in a formula, if not for itself
        self.sizes: dict[str, Expr] = {}  # of the species that formulas read as concentrations
        self.assigned: dict[str, Any] = {}
        self.driven: dict[str, Any] = {}
        self.started = {
            each.getSymbol(): each for each in self.model.getListOfInitialAssignments() if each.isSetMath()
        }
        self.events = [event for event in self.model.getListOfEvents() if self._kind(event) != "stop"]
        self.set_by_events = {a.getVariable() for e in self.events for a in e.getListOfEventAssignments()}

    def run(self) -> Draft:
        self._sort_rules()
        self._find_elements()
        laws = reactions.laws(self.document, self.draft, self._raw, self._free_name)
        self._find_meanings(laws)
        for name, element in self.elements.items():
            self._declare(name, element)
        self._add_changes(laws)
        triggers = [
            events.read(event, self.document, self.formula, self._assignment) for event in self.events
        ]
        triggers = [event for event in triggers if event.trigger.assignments]
        self.draft.events = [event.trigger for event in triggers]
        self._require_constant_past()
        self._resolve_rates()
        self._separate_starts()
        infinity.settle(self.draft, self._placed_formulas())
        self._require_known()
        self.draft.require_no_circle()
        drop_needless_guards(self.draft)
        events.settle(self.draft, triggers)
        self._describe()
        self._follow_hints()
        self._keep_still_model()
        return self.draft

    def _kind(self, element: Any) -> str:
        return self.document.hints.get(element.getId(), {}).get("kind", "")

    def _free_name(self, *wishes: str) -> str:
        self.taken.add(name := free_name(wishes, self.taken))
        return name

    def _raw(self, element: Any) -> Expr:
        return self.formulas.read(element.getMath(), self.document.place(element))

    def formula(self, element: Any) -> Expr:
        return self._meant(self._raw(element), self.document.place(element))

    def _meant(self, raw: Expr, place: Place | None) -> Expr:
        return self.formulas.if_small(substitute(raw, self.meanings), place)

    def _sort_rules(self) -> None:
        for rule in self.model.getListOfRules():
            place = self.document.place(rule)
            if rule.isAlgebraic():
                raise unexpressed("an algebraic rule", place, "solve it for one name, as an assignment rule")
            if rule.getVariable() in self.assigned or rule.getVariable() in self.driven:
                raise fault("E662", f"'{rule.getVariable()}' has two rules", place, "delete one of them")
            if rule.isSetMath():
                (self.driven if rule.isRate() else self.assigned)[rule.getVariable()] = rule
        for constraint in self.model.getListOfConstraints():
            message = "this constraint is left out: a spec has none"
            self.draft.warn("W660", message, self.document.place(constraint), "it changes no result")

    def _find_elements(self) -> None:
        every = [
            *self.model.getListOfSpecies(),
            *self.model.getListOfParameters(),
            *self.model.getListOfCompartments(),
        ]
        every += [
            end
            for reaction in self.model.getListOfReactions()
            for end, _ in reactions.ends(reaction)
            if end.isSetId()
        ]
        for element in every:
            name = element.getId()
            if name in self.taken or not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
                message = f"the id '{name}' is used twice, or isn't a valid id"
                raise fault("E662", message, self.document.place(element), "rename it")
            self.taken.add(name)
            if self._kind(element) != "stop":
                self.elements[name] = element
        for table in (self.assigned, self.driven, self.started):
            for name in table.keys() - self.elements.keys() - self.document.hints.keys():
                raise self._unknown(name, self.document.place(table[name]))

    def _unknown(self, name: str, place: Place | None) -> Exception:
        hint = suggestion(name, self.elements, "declare it as a parameter")
        return fault("E662", f"the model uses '{name}', which it doesn't declare", place, hint)

    def _is_fixed(self, name: str) -> bool:
        return not any(
            name in table for table in (self.assigned, self.driven, self.started, self.set_by_events)
        )

    def _find_meanings(self, laws: dict[str, Expr]) -> None:
        """Sizes of 1 and fixed stoichiometries become numbers, and reactions their rates."""
        for name, element in list(self.elements.items()):
            tag, value = element.getElementName(), _own_value(element)
            if self._is_fixed(name) and (
                tag == "speciesReference" or (tag == "compartment" and value in (ONE, None))
            ):
                self.meanings[Ref(name)] = value or ONE
                del self.elements[name]
        for species in self.model.getListOfSpecies():
            home = self.model.getCompartment(species.getCompartment())
            if home is None:
                raise self._unknown(species.getCompartment(), self.document.place(species))
            if not species.getHasOnlySubstanceUnits() and home.getSpatialDimensionsAsDouble() != 0:
                self.sizes[species.getId()] = size = self._size(species)
                self.meanings[Ref(species.getId())] = Ref(species.getId()) / size
        if "pi" in self.elements or "pi" in self.draft.parameters:
            self.meanings[n.Pi()] = PI
        for name in in_dependency_order({name: names(law) for name, law in laws.items()})[0]:
            place = self.document.place(self.model.getReaction(name))
            laws[name] = self.meanings[Ref(name)] = self._meant(laws[name], place)

    def _size(self, species: Any) -> Expr:
        home = Ref(species.getCompartment())
        return self.meanings.get(home, home)

    def _declare(self, name: str, element: Any) -> None:
        is_species = element.getElementName() == "species"
        size = self.sizes.get(name, ONE)
        entry = Entry(meaning=self._meaning(element), place=self.document.place(element))
        held = is_species and (element.getBoundaryCondition() or element.getConstant())
        if name in self.assigned:
            entry.value, table = self._amount(self.formula(self.assigned[name]), size), self.draft.definitions
        else:
            start = self.started.get(name)
            entry.value = self._start(element) if start is None else self._amount(self.formula(start), size)
            moves = name in self.driven or (is_species and not held)
            table = self.draft.compartments if moves else self.draft.parameters
            if moves and entry.value is None:
                message = f"'{name}' has no initial value, so it starts at 0"
                self.draft.warn("W661", message, entry.place, f"write {name} = ... in the spec")
        table[name] = entry
        if is_species and table is not self.draft.compartments:
            self.draft.outputs.append(name)

    def _amount(self, formula: Expr, size: Expr) -> Expr:
        """A formula times a size, with the sizes cancelled: `S + I`, not `(S/v + I/v)*v`."""
        whole = formula * size
        if size is ONE and not any(self.sizes.get(name, ONE) is not ONE for name in names(formula)):
            return whole
        return min(whole, n.add(*map(written, Algebra((), {}).terms(whole))), key=size_of)

    def _start(self, element: Any) -> Expr | None:
        if element.getElementName() == "species" and element.isSetInitialConcentration():
            concentration = number(element.getInitialConcentration())
            return concentration and concentration * self._size(element)
        return _own_value(element)

    def _meaning(self, element: Any) -> str:
        """Its name, unless that only spells its id again."""
        if self.draft.arranged:
            return self.document.hints.get(element.getId(), {}).get("meaning", "")
        name: str = element.getName()
        return "" if _letters(name) in ("", _letters(element.getId())) else name

    def _add_changes(self, laws: dict[str, Expr]) -> None:
        changes: dict[str, list[Expr]] = {name: [] for name in self.draft.compartments}
        for reaction in self.model.getListOfReactions():
            net = self._net_changes(reaction)
            rate = laws[reaction.getId()]
            for name, amount in net.items():
                changes[name].append(-rate if amount is Num(-1) else amount * rate)
            flows = reactions.flows(net, rate, may_reverse=not self.draft.arranged)
            reactions.label(flows, self._meaning(reaction), self.document.hints.get(reaction.getId(), {}))
            self.draft.flows += flows
        for name, rule in self.driven.items():
            if name in changes:
                rate = self._of_amount(name, self.formula(rule))
                changes[name].append(rate)
                self.draft.unpaired[name] = rate
        self.draft.equations = {name: n.add(*terms) for name, terms in changes.items()}

    def _net_changes(self, reaction: Any) -> dict[str, Expr]:
        """How much of each species one unit of the reaction makes."""
        place = self.document.place(reaction)
        amounts: dict[str, list[Expr]] = {}
        for end, sign in reactions.ends(reaction):
            species = self.model.getSpecies(end.getSpecies())
            if species is None:
                raise self._unknown(end.getSpecies(), place)
            if species.getBoundaryCondition():
                continue
            name = species.getId()
            if name not in self.draft.compartments or name in self.driven:
                message = f"a reaction changes '{name}', which is constant or has a rule"
                raise fault("E662", message, place, "make it a boundary species")
            factor = species.getConversionFactor() or self.model.getConversionFactor()
            amount = self._stoichiometry(end) * (Ref(factor) if factor else ONE)
            amounts.setdefault(name, []).append(amount if sign > 0 else -amount)
        net = {name: reactions.added(parts) for name, parts in amounts.items()}
        return {name: amount for name, amount in net.items() if amount is not ZERO}

    def _stoichiometry(self, end: Any) -> Expr:
        if end.isSetStoichiometryMath():
            return self.formula(end.getStoichiometryMath())
        return (
            self.meanings.get(Ref(end.getId()), Ref(end.getId())) if end.isSetId() else _own_value(end) or ONE
        )

    def _assignment(self, assignment: Any) -> tuple[Ref, Expr]:
        name, place = assignment.getVariable(), self.document.place(assignment)
        if name not in self.elements:
            raise self._unknown(name, place)
        if name in self.assigned:
            raise fault(
                "E662", f"an event sets '{name}', which has an assignment rule", place, "delete one of them"
            )
        size = self.sizes.get(name, ONE)
        together = {other.getVariable() for other in assignment.getParentSBMLObject()}
        if together.intersection(names(size)):
            raise unexpressed(f"an event that sets both the concentration of '{name}' and its volume", place)
        return Ref(name), self._amount(self.formula(assignment), size)

    def _require_constant_past(self) -> None:
        """Before time 0, SBML reads an initial assignment at that time, and a rate of change as 0."""
        delays = [
            (x, place) for f, place in self._placed_formulas() for x in nodes([f]) if isinstance(x, n.Delayed)
        ]
        values = {name: entry.value for name, entry in self.draft.entries() if entry.value}
        reads = nx.from_dict_of_lists({name: names(value) for name, value in values.items()}, nx.DiGraph)
        for delay, place in delays:
            behind = reachable(names(delay), reads)
            starts = reachable(behind & self.started.keys(), reads)
            if any(name.startswith(RATE_OF) for name in behind):
                raise unexpressed("a delay of a rate of change", place)
            if n.TIME in nodes(values[name] for name in starts if name in values):
                hint = "in a spec, delay() reads the initial values before time 0"
                raise unexpressed("a delay of something whose history changes with time", place, hint)

    def _resolve_rates(self) -> None:
        """Write out each rateOf."""
        rates: dict[str, Expr] = {}
        waiting = names(*(formula for formula, _ in self._placed_formulas()))
        while waiting:
            name = waiting.pop()
            if name.startswith(RATE_OF) and name not in rates:
                rates[name] = self._rate_of(name.removeprefix(RATE_OF))
                waiting += names(rates[name])
        order, circles = in_dependency_order({name: names(rate) for name, rate in rates.items()})
        if circles:
            raise unexpressed(
                f"the rate of '{circles[0][0].removeprefix(RATE_OF)}', which depends on itself", None
            )
        definitions = ((Ref(name), rates[name]) for name in order)
        self.draft.rewrite(Inliner(definitions, finish=lambda _, rate: self.formulas.if_small(rate, None)))

    def _rate_of(self, name: str) -> Expr:
        if name in self.assigned:  # by the chain rule
            slopes = gradient(self.formula(self.assigned[name]))
            if any(used.startswith(RATE_OF) for used in names(*slopes)):
                raise unexpressed(
                    f"the second derivative in '{name}'", self.document.place(self.assigned[name])
                )
            return n.add(*(slope * self._rate_of_leaf(leaf) for leaf, slope in slopes.items()))
        if name not in self.elements and Ref(name) not in self.meanings and name not in self.draft.parameters:
            raise self._unknown(name, None)
        rate, size = self.draft.equations.get(name, ZERO), self.sizes.get(name, ONE)
        return rate if size is ONE else rate / size - Ref(name) / size**2 * Ref(RATE_OF + names(size)[0])

    def _rate_of_leaf(self, leaf: Expr) -> Expr:
        """The rate of the time, or of a name as the draft has it: a species is an amount there."""
        return self._of_amount(leaf.name, Ref(RATE_OF + leaf.name)) if isinstance(leaf, Ref) else ONE

    def _of_amount(self, name: str, rate: Expr) -> Expr:
        """The rate of an amount, from that of amount / size."""
        size = self.sizes.get(name, ONE)
        return rate if size is ONE else size * rate + Ref(name) / size * Ref(RATE_OF + names(size)[0])

    def _separate_starts(self) -> None:
        """A rule that reads only parameters is a derived parameter; an initial assignment holds at time 0."""
        draft = self.draft
        varying = {*draft.compartments, *self.set_by_events}
        for name, formula in draft.shorthand().items():
            if name in draft.definitions:
                used = names(formula)
                is_timed = any(node is n.TIME or isinstance(node, n.Delayed) for node in nodes([formula]))
                if not is_timed and all(each in draft.parameters for each in used):
                    if self._kind(self.elements[name]) in ("", "parameter"):
                        draft.parameters[name] = draft.definitions.pop(name)
                    if varying.isdisjoint(used):
                        continue
                varying.add(name)
        for name, entry in [*draft.compartments.items(), *draft.parameters.items()]:
            if entry.value and name not in self.assigned:
                frozen = [
                    used
                    for used in names(entry.value)
                    if used in draft.definitions or (used in varying and name in draft.parameters)
                ]
                entry.value = substitute(
                    entry.value, {n.TIME: ZERO} | {Ref(u): Initial(Ref(u)) for u in frozen}
                )
        self._drop_copies()

    def _drop_copies(self) -> None:
        """COPASI reads an initial value through a parameter of its own: `ModelValue_3` for initial(beta)."""
        copies: dict[Expr, Expr] = {}
        for name, value in self.draft.shorthand().items():
            plain = name in self.draft.parameters and name not in self.set_by_events and name in self.started
            if plain and _COPY_OF_START.fullmatch(name) and isinstance(value, Ref | Initial):
                copies[Ref(name)] = copies.get(value, value)
                del self.draft.parameters[name]
        self.draft.rewrite(lambda formula: substitute(formula, copies))

    def _require_known(self) -> None:
        known = dict(self.draft.entries())
        for formula, place in self._placed_formulas():
            for name in mentions(formula):
                if name not in known:
                    raise self._unknown(name, place)

    def _placed_formulas(self) -> Iterator[tuple[Expr, Place | None]]:
        yield from ((entry.value, entry.place) for _, entry in self.draft.entries() if entry.value)
        yield from (
            (rate, self.draft.compartments[name].place) for name, rate in self.draft.equations.items()
        )
        for event in self.draft.events:
            yield from ((formula, None) for formula in (event.formula, *(v for _, v in event.assignments)))

    def _describe(self) -> None:
        draft = self.draft
        draft.title = self.model.getName() or self.model.getId()
        cited = (_CITED.fullmatch(reference) for reference in self.document.references)
        draft.cite = "; ".join(f"{found[1]}:{found[2]}" for found in cited if found)
        draft.time_unit = _time_unit(self.model)
        if not draft.time_unit:
            draft.remarks.append(
                "The file gives no unit of time that a spec has: read 'day' as the model's own."
            )
        if any(size is not ONE for size in self.sizes.values()):
            draft.remarks.append(
                "Species are amounts here. A concentration is an amount over its compartment's size."
            )
        read = set(mentions(*(formula for formula, _ in self._placed_formulas())))
        recorded = [name for name in draft.parameters if name in self.set_by_events and name not in read]
        draft.outputs += [name for name in recorded if name not in draft.outputs]

    def _keep_still_model(self) -> None:
        """A spec needs a compartment and a flow, though a model may be only values, rules and events."""
        draft = self.draft
        if any(rate is not ZERO for rate in draft.equations.values()):
            return
        if not any(draft.entries()):
            raise fault("E633", f"'{draft.origin}' has an empty model", hint="it needs species or parameters")
        draft.remarks.append("No reaction or rate rule changes anything, so the one flow has the rate 0.")
        draft.outputs += [
            name for name, entry in draft.parameters.items() if entry.value and name not in draft.outputs
        ]
        if not draft.compartments:
            draft.compartments[draft.fresh("nobody")] = Entry(None, "only because a spec needs a compartment")
        draft.flows, draft.unpaired = [Arrow(None, next(iter(draft.compartments)), ZERO)], {}

    def _follow_hints(self) -> None:
        """Our own export says which names are forces, counters and elements."""
        draft = self.draft
        counters = {flow.counter for flow in draft.flows}
        for name, hint in self.document.hints.items():
            if hint.get("kind") == "force" and name in draft.definitions:
                draft.forces[name] = flattened(hint.get("disease", ""))
            if hint.get("column") == "true" and name in draft.definitions and name not in draft.outputs:
                draft.outputs.append(name)
            if name in counters and name in draft.unpaired:
                del draft.compartments[name], draft.unpaired[name]
        for flow in draft.flows:
            flow.counter = (
                flow.counter if flow.counter in draft.equations.keys() - draft.compartments.keys() else ""
            )
        spelled = {name: element.getName() for name, element in self.elements.items()}
        wanted = {
            name: new
            for name, new in spelled.items()
            if draft.arranged and _is_name(new) and new not in spelled
        }
        if len(set(wanted.values())) == len(wanted):
            draft.rename(wanted)


def _is_name(words: str) -> bool:
    return bool(_ELEMENT.fullmatch(words)) or (words.isascii() and words.isidentifier())


def _letters(words: str) -> str:
    return re.sub(r"[\W_]", "", words).lower()


def _own_value(element: Any) -> Expr | None:
    match element.getElementName():
        case "species":
            return number(element.getInitialAmount()) if element.isSetInitialAmount() else None
        case "compartment":
            return number(element.getSize()) if element.isSetSize() else None
        case "speciesReference":
            value = number(element.getStoichiometry())
            return value and value / Num(element.getDenominator())
    return number(element.getValue()) if element.isSetValue() else None


def _time_unit(model: Any) -> str:
    definition = model.getUnitDefinition(model.getTimeUnits() if model.getLevel() > 2 else "time")
    if definition is None or definition.getNumUnits() != 1 or not (unit := definition.getUnit(0)).isSecond():
        return ""
    days = unit.getMultiplier() * 10.0 ** max(-99, min(99, unit.getScale())) / 86400
    return next((name for name, length in DAYS.items() if abs(days / length - 1) < 0.02), "")
