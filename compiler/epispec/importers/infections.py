"""Which flows are infections, and the forces and diseases that they belong to."""

from collections.abc import Iterable, Sequence

from epispec.expression import nodes as n
from epispec.expression.functions import NOUGHT, POSITIVE, built_in
from epispec.expression.nodes import Expr, Ref
from epispec.expression.walk import fold, mentions
from epispec.graphs import components, directed, grouped, reachable
from epispec.importers.draft import Arrow, Draft, Entry, flattened, free_name
from epispec.importers.fingerprint import Fingerprints
from epispec.importers.misprints import is_rescaled
from epispec.importers.terms import Algebra, Monomial, common, single, written
from epispec.importers.totals import Totals
from epispec.names import RESERVED, split_subscript
from epispec.system.at_rest import undelayed


class Agents:
    """The compartments whose presence drives a rate. Totals and divisors drive nothing."""

    def __init__(self, draft: Draft, totals: Totals) -> None:
        self._memo: dict[Expr, frozenset[str]] = {Ref(name): frozenset([name]) for name in draft.compartments}
        self._totals = {Ref(name): frozenset(members) for name, members in totals.items()}
        for name, formula in draft.shorthand().items():
            self._memo[Ref(name)] = self(formula)

    def __call__(self, formula: Expr) -> frozenset[str]:
        return fold(formula, self._visit, self._memo)

    def of(self, flow: Arrow) -> frozenset[str]:
        return self(flow.rate) - {flow.source}

    def _visit(self, node: Expr, parts: list[frozenset[str]]) -> frozenset[str]:
        match node:
            case n.Sum((n.ONE, n.Neg(n.Call("exp", (argument,))))):
                return self._memo[argument]
            case n.Sum() | n.Call("max"):
                return frozenset().union(*parts) if all(parts) else frozenset()
            case n.Div() | n.Power() | n.Neg() | n.Delayed():
                return parts[0]
            case n.Call() if built_in(node).signs[1:] == (NOUGHT, POSITIVE):
                return parts[0]
            case n.If():
                return parts[1] | parts[2]
            case n.Product() | n.Call("min"):
                narrow = [
                    p for child, p in zip(node.children, parts, strict=True) if child not in self._totals
                ]
                return frozenset().union(*narrow) or frozenset().union(*parts)
            case n.Num() | n.Pi() | n.Symbol() | n.Call() | n.Compare() | n.Logic():
                return frozenset()
        raise n.UnknownNode(node)


def late_contacts(draft: Draft, algebra: Algebra) -> list[tuple[str, Arrow]]:
    """Gains of those whom a contact took at another time, each with the compartment that lost them."""
    present: dict[Expr, Expr] = {}
    if not any(algebra.is_delayed(single(flow.rate)) for flow in draft.flows):
        return []

    for name, formula in draft.shorthand().items():
        if name in draft.definitions:
            present[Ref(name)] = undelayed(formula, present)

    def contact(rate: Expr) -> Monomial:
        return algebra.live(algebra.factored(undelayed(rate, present)))

    exits = [(flow.source, flow.total) for flow in draft.flows if flow.source and not flow.target]
    losses = grouped(
        (each for each in exits if len(contact(each[1]).powers) > 1), lambda each: contact(each[1]).key
    )
    return [
        (source, gain)
        for gain in draft.flows
        for source, loss in (() if gain.source else losses.get(contact(gain.rate).key, ()))
        if source != gain.target and algebra.is_delayed(single(gain.rate * loss))
    ]


def find_infections(draft: Draft, algebra: Algebra, agents: Agents, late: Sequence[Arrow]) -> list[Arrow]:
    """The flows that are driven by what they lead to."""
    core = _cores(draft, agents, draft.flows)
    cyclic = [
        flow
        for flow in draft.flows
        if flow.target and any(core[state] == core[flow.target] for state in agents.of(flow))
    ]
    if gains := [flow for flow in cyclic if any(flow is gain for gain in late)]:
        for flow in gains:
            flow.mark = "new"
        return [flow for flow in cyclic if flow.source] + gains
    if any(flow.source and agents.of(flow) for flow in draft.flows):
        return [flow for flow in cyclic if flow.source] or [
            flow for flow in cyclic if _has_scaled_loss(draft, flow, algebra)
        ]
    ending = {flow.source for flow in draft.flows}  # growth that nobody leaves is only logistic
    return [flow for flow in cyclic if flow.target in ending and _fills_up(flow, algebra)]


def _has_scaled_loss(draft: Draft, gain: Arrow, algebra: Algebra) -> bool:
    """Whether it is the far end of a contact, in a model whose compartments each have their own scale."""
    gained = (gain.target or "", algebra.factored(gain.rate))
    for flow in draft.flows:
        if flow.source and flow.source != gain.target and not flow.target:
            loss = algebra.factored(flow.total)
            if len(algebra.live(loss).powers) > 1 and is_rescaled(
                draft, algebra, (flow.source, loss), gained
            ):
                return True
    return False


def _fills_up(flow: Arrow, algebra: Algebra) -> bool:
    """In a model with no equation for the susceptibles, they are a factor such as `1 - i` or `N - I - R`."""
    return any(
        power == 1 and algebra.is_share(factor) and flow.target in algebra.reads(factor)
        for factor, power in algebra.factored(flow.rate).powers
    )


def _edges(agents: Agents, flows: Iterable[Arrow]) -> list[tuple[str, str]]:
    """From whatever drives each flow, or else from its source, to its target."""
    return [
        (start, flow.target)
        for flow in flows
        for start in sorted(agents.of(flow)) or filter(None, [flow.source])
        if flow.target
    ]


def _cores(draft: Draft, agents: Agents, flows: Iterable[Arrow]) -> dict[str, int]:
    """A number for each compartment, which it shares with those that it both feeds and is fed by."""
    groups = components(draft.compartments, _edges(agents, flows))
    return {state: number for number, states in enumerate(groups) for state in states}


def name_forces(draft: Draft, algebra: Algebra, agents: Agents, infections: Sequence[Arrow]) -> None:
    """Give every infection a force, or none: R0 would pass over one that had none."""
    rates = [(flow, algebra.factored(flow.rate)) for flow in infections]
    if not all(flow.per_head or not (flow.source or flow.mark) for flow in infections):
        return
    unnamed = []
    for flow, rate in rates:
        driving = [factor for factor, power in rate.powers if power > 0 and agents(factor)]
        if len(driving) == 1 and isinstance(driving[0], Ref) and _is_force(draft, driving[0].name):
            draft.forces[driving[0].name] = ""
        else:
            unnamed.append((flow, rate))
    groups = [
        part
        for group in grouped(unnamed, lambda each: algebra.live(each[1]).key).values()
        for part in _with_one_rate(draft, group)
    ]
    prints, taken = Fingerprints(), draft.taken()
    defined = {prints(entry.value): name for name, entry in draft.definitions.items() if entry.value}
    for group in groups:
        force = common([rate for _, rate in group])
        if not group[0][0].source:
            force /= force.only(lambda factor: algebra.is_share(factor) and bool(algebra.reads(factor)))
        name = defined.get(prints(written(force)))
        if name is None:
            source, target = (flattened(end or "") for end in (group[0][0].source, group[0][0].target))
            alone = len(groups) == 1 and not draft.forces
            wishes = ("lambda", "infection") if alone else (f"lambda_{target}", f"lambda_{source}_{target}")
            taken.add(name := free_name(wishes, taken))
            draft.definitions[name] = Entry(written(force))
        draft.forces[name] = ""
        for flow, rate in group:
            flow.rate = written(rate / force * single(Ref(name)))


def _is_force(draft: Draft, name: str) -> bool:
    """Whether it is a definition with a rate in it, and so more than a count or a prevalence."""
    value = draft.definitions[name].value if name in draft.definitions else None
    while isinstance(value, n.Delayed):
        value = value.value
    return value is not None and any(used in draft.parameters for used in mentions(value))


def _with_one_rate(draft: Draft, group: list[tuple[Arrow, Monomial]]) -> list[list[tuple[Arrow, Monomial]]]:
    """Infections by the same agents share a force only if they share a parameter too."""
    shared = mentions(written(common([rate for _, rate in group])))
    return [group] if any(name in draft.parameters for name in shared) else [[each] for each in group]


def name_diseases(draft: Draft, agents: Agents, infections: Sequence[Arrow]) -> None:
    """Where separate cycles of infection compete for the same susceptibles, each is a disease."""
    if not draft.forces:
        return
    contacts = set(map(id, infections))
    # A misprint can leave half of a second infection, which would join the two diseases' cycles.
    contacts |= {
        id(flow) for flow in draft.flows if not flow.source and len(agents.of(flow)) > 1 and flow.remark
    }
    ordinary = [flow for flow in draft.flows if id(flow) not in contacts]
    infectious = {state for flow in infections for state in agents.of(flow)}
    infected = reachable(infectious, directed(draft.compartments, _edges(agents, ordinary)).reverse())
    first = [flow for flow in infections if flow.source not in infected]
    core = _cores(draft, agents, [*ordinary, *first])
    cycles = grouped(
        (flow for flow in first if any(core[state] == core[flow.target or ""] for state in agents.of(flow))),
        lambda flow: core[flow.target or ""],
    )
    sources = [source for flows in cycles.values() for source in {flow.source for flow in flows}]
    of_force = {name: {core[s] for s in agents(Ref(name))} & cycles.keys() for name in draft.forces}
    for name in [name for name, numbers in of_force.items() if not numbers]:  # only the co-infected drive it
        of_force[name] = {core[f.target or ""] for f in first if name in mentions(f.rate)} & cycles.keys()
    if len(sources) == len(set(sources)) or any(len(numbers) != 1 for numbers in of_force.values()):
        return
    namesakes: list[tuple[str, list[str]]] = []
    for number, flows in cycles.items():
        forces = [name for name in draft.forces if number in of_force[name]]
        is_authors = len(forces) == 1 and draft.definitions[forces[0]].place and split_subscript(forces[0])[1]
        namesakes.append((forces[0] if is_authors else flows[0].target or "", forces))
    wishes = [_label(name) for name, _ in namesakes]
    stems = [split_subscript(flattened(name))[0] for name, _ in namesakes]
    if len(set(wishes)) < len(set(stems)):  # in Ia1 and Ib1 the subscript is the group's
        wishes = stems
    labels: set[str] = set()
    for wish, (_, forces) in zip(wishes, namesakes, strict=True):
        labels.add(label := free_name((wish,), labels | RESERVED))
        draft.forces |= dict.fromkeys(forces, label)
    draft.remarks.append(
        "Each disease is named after a compartment or force. To rename one, change the word after 'force'."
    )


def _label(name: str) -> str:
    """`TB` for lambda_TB or E_TB, `disease_1` for I_1, and `H` for H."""
    stem, below = split_subscript(flattened(name))
    label = "_".join(below) or stem
    return label if label[0].isalpha() else f"disease_{label}"
