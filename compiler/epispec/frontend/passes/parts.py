"""The parts of a combination: what each must be like, and what they must agree on."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from epispec.diagnostics import Place, fault, listed
from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Ref
from epispec.expression.renaming import fresh, with_refs
from epispec.expression.text import text
from epispec.expression.walk import fold, size
from epispec.frontend.passes.demography import Demography, agree
from epispec.frontend.passes.infections import Infections
from epispec.frontend.passes.names import Names
from epispec.frontend.passes.rewriting import common_rate
from epispec.system.core import System
from epispec.system.parts import Flow, Quantity


class Part:
    """A model of one disease, with a rate for each individual on every flow out of the host."""

    def __init__(self, name: str, place: Place, system: System, host: str, position: int) -> None:
        self.name, self.place, self.system, self.host = name, place, system, host
        self.members = system.quantities[host].members
        self._check()
        self.known = Names(system)
        flows = [self.known.per_head(f) if f.leaves(self.members) else f for f in system.flows]
        self._infections = Infections(self.known.catch_up(flows))
        for flow in flows:
            rate = common_rate(flow) if flow in self._infections else None
            if (
                isinstance(rate, Ref)
                and self.known.is_shorthand(rate)
                and not self.known.quantities[rate.name].members
            ):
                self.known.quantities[rate.name] = replace(self.known.quantities[rate.name], kind="force")
        self.known.catch_up(flows)
        self.flows = [self._forced(flow) for flow in flows]
        self.known.catch_up(self.flows)
        self.demography = Demography(self.known, self.flows, host, position)
        self._check_exits()
        self.renames: dict[str, str] = {}

    def _check(self) -> None:
        system, host = self.system, self.host
        for name in self.members:
            if indices := system.quantities[name].indices:
                message = (
                    f"{name} of the part {self.name} has the index {indices[0].name},"
                    " and a host can't have one"
                )
                hint = f"combine the models without it, and then write: stratify {host} by {indices[0].name}"
                if system.parts:
                    hint = f"list its own parts, {listed(system.parts)}, in this block"
                raise fault("E074", message, self.place, hint)
            if name in system.dfe:
                hint = "delete it; below 'combine', 'dfe:' can give the combined elements"
                raise fault(
                    "E074", f"a part can't say what {name} is without infection", system.dfe[name].place, hint
                )
            if name == self.name:
                message = f"the part {name} has a compartment of the same name"
                raise fault("E020", message, self.place, "give the part another name")
        for flow in system.flows:
            if flow.source and not flow.leaves(self.members) and flow.enters(self.members):
                message = (
                    f"{flow.source.name} is outside {host},"
                    " so those who come from it would have lost their other diseases"
                )
                raise fault(
                    "E074", message, flow.place, f"declare {flow.source.name} under 'population {host}:'"
                )

    def _forced(self, flow: Flow) -> Flow:
        """An infection belongs to a disease by its force, so one that has none is given one."""
        system = self.known.system
        if flow not in self._infections or any(name in system.forces for name in system.reach([flow.rate])):
            return flow
        common = common_rate(flow)
        like = Quantity(
            "",
            "force",
            meaning=f"force of infection on {(flow.source or flow.target or Ref('')).name}",
            place=flow.place,
        )
        force = self.known.force(
            "force" if "lambda" in self.system.quantities else "lambda", common or flow.rate, like
        )
        return replace(flow, rate=flow.share * force if common and flow.share else force)

    def _check_exits(self) -> None:
        for flow, terms in self.demography.further.items():
            if terms and flow.source and flow.leaves(self._infections.healthy):
                message = (
                    f"{flow.source.name} isn't infected, but has an exit that the rest of {self.host} lacks,"
                    " which would change the other diseases' R0"
                )
                hint = (
                    f"write the natural deaths once, as '{self.host} -> at mu',"
                    " and give only the infected more;"
                    " or move this flow below 'combine'"
                )
                raise fault("E074", message, flow.place, hint)

    def called(self, name: str) -> str:
        """A name of this part, in the combination."""
        return self.renames.get(name, name)

    def ref(self, ref: Ref) -> Ref:
        return Ref(self.called(ref.name), ref.subscripts)

    def formula(self, formula: Expr) -> Expr:
        """In the combination's names."""

        def own_disease(node: Expr, children: list[Expr]) -> Expr:
            if not isinstance(node, n.Reproduction):
                return node.rebuilt(children)
            if node.disease and len(self.system.diseases) > 1:
                message = f"all of the part {self.name} is one disease, so it has no Rt({node.disease})"
                raise fault("E074", message, self.place, "take that output out of the part")
            return n.Reproduction(self.name, node.current)

        return fold(with_refs(formula, self.ref), own_disease)


def host_of(systems: Mapping[str, System], place: Place) -> str:
    """The population that all have. If they share several, it is the one that each declares first."""
    shared = set.intersection(
        *({name for name, q in system.populations.items() if q.members} for system in systems.values())
    )
    firsts = {
        next(name for name in system.populations if name in shared) for system in systems.values() if shared
    }
    if len(firsts) == 1:
        return firsts.pop()
    if shared:
        message = f"the parts share {listed(sorted(shared))}, and it isn't clear which is the host"
        raise fault("E073", message, place, "declare the host first in each part")
    own = [f"{name} has {listed(list(system.populations)) or 'none'}" for name, system in systems.items()]
    message = f"the parts have no population in common: {'; '.join(own)}"
    raise fault("E073", message, place, "give the host the same name in each, as in 'population N:'")


def require_agreement(first: Part, other: Part) -> None:
    a, b = first.demography, other.demography
    for what, mine, theirs, shape in (
        ("births", a.births, b.births, f"-> {other.members[0]} at"),
        ("natural deaths", a.deaths, b.deaths, f"{other.host} -> at"),
    ):
        if not agree(a.usual(mine), b.usual(theirs)):
            message = (
                f"the parts disagree on the {what} of {first.host}:"
                f" {_described(first, mine)}, but {_described(other, theirs)}"
            )
            lacking, full, formula = (first, other, theirs) if mine is n.ZERO else (other, first, mine)
            values = [
                f"{name} = {float(full.demography.start[name]):.12g}" for name in _scalars(full, formula)
            ]
            hint = f"give {lacking.name} the same: '{shape} {_shown(formula)}'"
            raise fault("E073", message, lacking.place, hint + (f", with {listed(values)}" if values else ""))
    if not agree(a.start[first.host], b.start[first.host]):
        wanted, given = float(a.start[first.host]), float(b.start[first.host])
        message = f"{first.host} starts at {wanted:.12g} in {first.name}, but at {given:.12g} in {other.name}"
        name = max(other.members, key=lambda name: float(b.start[name]))
        value = float(b.start[name]) + wanted - given
        hint = (
            f"in {other.name}, write: {name} = {value:.12g}"
            if value >= 0
            else "give each part the same total"
        )
        raise fault("E073", message, other.place, hint)
    if _demographic_events(first) != _demographic_events(other):
        message = f"the parts disagree on the events that change {listed(sorted(a.names | b.names), 'or')}"
        raise fault("E073", message, other.place, "write them once, under 'events:' below 'combine'")


def _scalars(part: Part, formula: Expr) -> list[str]:
    system = part.known.system
    return [
        x
        for x in system.reach([formula])
        if x in system.parameters and system.parameters[x].value and not system.parameters[x].indices
    ]


def _shown(formula: Expr) -> str:
    return text(formula) if size(formula) < 40 else "..."


def _described(part: Part, formula: Expr) -> str:
    if formula is n.ZERO:
        return f"{part.name} has none"
    values = [f"{name} = {float(part.demography.start[name]):.12g}" for name in _scalars(part, formula)]
    return f"{part.name} has {_shown(formula)}" + (f" ({', '.join(values)})" if values else "")


def _demographic_events(part: Part) -> Counter[Hashable]:
    def shown(formula: Expr | None) -> str | None:
        return text(formula) if formula else None

    return Counter(
        (shown(event.time), shown(event.period), shown(event.condition), text(one.target), text(one.value))
        for event in part.system.events
        for one in event.assignments
        if one.target.name in part.demography.names
    )


def name_all(parts: Sequence[Part], combined: str, counters: set[str]) -> None:
    """Give a suffix to each name that several parts declare, unless they share it."""
    owners: dict[str, list[Part]] = {}
    for part in parts:
        for name in part.known.quantities:
            owners.setdefault(name, []).append(part)
    shared, taken = {parts[0].host, *counters}, {combined, *owners}
    for name, declaring in owners.items():
        if name in shared:
            continue
        sharing = [part for part in declaring if name in part.demography.names | part.demography.size_names]
        ref = sharing[0].known.quantities[name].ref if sharing else Ref(name)
        variables = [s.variable or "" for s in ref.subscripts]
        sharing = [
            part
            for part in sharing
            if part.known.quantities[name].ref is ref
            and agree(*(each.demography.usual(ref, variables) for each in (sharing[0], part)))
        ]
        if name == combined or (len(sharing) == 1 and sharing[0] is not parts[0]):
            sharing = []
        is_made = [part for part in declaring if name not in part.system.quantities]
        for part in declaring:
            if part not in sharing and (len(declaring) > 1 or name == combined or part in is_made):
                part.renames[name] = fresh(f"{name}_{part.name}", taken)
                taken.add(part.renames[name])
