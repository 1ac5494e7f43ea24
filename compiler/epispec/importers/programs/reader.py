"""A program's system as a draft."""

import re
from pathlib import Path

from epispec.diagnostics import Place, Source, fault, listed
from epispec.expression import nodes as n
from epispec.expression.nodes import TIME, ZERO, Expr, Ref
from epispec.expression.walk import names, nodes, size, substitute
from epispec.graphs import directed, edges_of, grouped, reachable
from epispec.importers import systems
from epispec.importers.draft import LARGEST_FORMULA, Draft, Entry, free_name, require_small
from epispec.importers.fingerprint import Fingerprints
from epispec.importers.functions import PI
from epispec.importers.programs import tree as t
from epispec.importers.programs.matlab import MATLAB
from epispec.importers.programs.obstacles import VECTOR_CODE, refusal
from epispec.importers.programs.python import PYTHON
from epispec.importers.programs.r import R
from epispec.importers.programs.solvers import Search, System, state_of
from epispec.importers.programs.switches import split_switches
from epispec.importers.programs.values import Binding, Bindings, NameDoubt, Rank
from epispec.importers.programs.variables import LONGEST_NAMED
from epispec.importers.programs.workspace import Files
from epispec.importers.terms import Algebra
from epispec.names import canonical

LANGUAGES = {language.suffix: language for language in (PYTHON, MATLAB, R)}
_START = re.compile(r"(\w+?)_?(?:0|init|initial|ini)|(?:init|initial)_(\w+)")
_COMMENT = re.compile(r"(?:d([A-Z]\w{0,5}) ?/ ?dt|([A-Z]\w{0,3})(?:'|\(t\))?)(?:\s*[-:,]\s+(.+))?")


def read(source: Source, path: Path, language: t.Language, number: int | None) -> Draft:
    try:
        search = Search(language, Files(source, path, language))
        found = search.run()
    except (RecursionError, MemoryError):
        hint = "give the parts of its longest formulas names of their own"
        raise fault("E003", f"'{source.name}' is nested too deeply to read", hint=hint) from None
    if not found:
        solver = {"Python": "odeint or solve_ivp", "MATLAB": "ode45", "R": "ode"}[language.name]
        hint = (
            f"it needs a call of {solver}, or a function of the time t and the state that gives their rates"
        )
        raise fault("E633", f"'{source.name}' has no differential equation", hint=hint)
    distinct: dict[object, tuple[System, Draft | None]] = {}
    for system in found:
        draft = None if system.error else _Drafting(system, search.evaluator.bindings, path.name).run()
        distinct.setdefault(_content(draft) if draft else system.place, (system, draft))
    options = list(distinct.values())
    choices = [
        systems.Choice(system.place, list(draft.compartments) if draft else []) for system, draft in options
    ]
    shapes = {_shape(draft) if draft else None for _, draft in options}
    if number is None and len(shapes) == 1:  # the same equations, with other values
        chosen = min(range(len(options)), key=lambda i: len(d.warnings) if (d := options[i][1]) else 0)
        if len(options) > 1 and (first := options[chosen][1]):
            first.warnings.append(systems.others(choices, chosen))
    else:
        chosen = systems.choose(choices, number, source)
    system, draft = options[chosen]
    if draft is None:
        raise system.error or AssertionError
    return draft


def _first_of_each(doubts: dict[Place, str]) -> dict[Place, str]:
    alike = grouped(doubts, lambda place: doubts[place] if isinstance(doubts[place], NameDoubt) else place)
    return {first: doubts[first] for first, *_ in alike.values()}


def _shape(draft: Draft) -> tuple[int, ...]:
    prints = Fingerprints({name: e for name, e in draft.shorthand().items() if name in draft.definitions})
    return tuple(map(prints, draft.equations.values()))


def _content(draft: Draft) -> object:
    return _shape(draft), tuple((name, entry.value) for name, entry in draft.entries())


class _Drafting:
    def __init__(self, system: System, bindings: Bindings, origin: str) -> None:
        self.system, self.bindings = system, bindings
        self.draft = Draft(origin)
        self.states = {state.name for state in system.states}
        self.values: dict[str, Expr | None] = {}  # of the bindings that are needed, by their numbers
        self._lost: dict[str, Binding] = {}  # what leaves each of these parameters without a value

    def run(self) -> Draft:
        system, draft = self.system, self.draft
        self._collect([*system.rates, *(system.starts or [])])
        for formula in filter(None, [*system.rates, *(system.starts or []), *self.values.values()]):
            require_small(formula, system.place)
        self._require_no_explosion()
        self._fill()
        self._write_out_flows()
        self._write_out_starts()
        self._count_time_from_zero()
        self._leave_open()
        self._drop_unused()
        self._rename()
        for place, doubt in _first_of_each(system.doubts).items():
            draft.warn("W641", doubt, place, "check the spec against the program")
        if not system.is_solved:
            draft.remarks.append("No call of a solver was found, so the spec has no values from one.")
        if system.starts is None:
            first = next(iter(draft.compartments))
            draft.remarks.append(f"Every compartment starts at 0. Give it a start, as in {first} = 990.")
            if system.is_solved:
                message = "the starts aren't plain numbers, so every compartment starts at 0"
                draft.warn("W640", message, system.place, "give them in the spec")
        draft.remarks.append("Time is in days. If the rates are per year, add the line: time year")
        return draft

    def _collect(self, formulas: list[Expr]) -> None:
        waiting = names(*formulas)
        while waiting:
            if (key := waiting.pop()) not in self.values and key not in self.states:
                binding = self.bindings[Ref(key)]
                self.values[key] = binding.value
                waiting += names(binding.value) if binding.value else []

    def _require_no_explosion(self) -> None:
        """A formula that a loop squares again and again would take long to refuse later."""
        sizes: dict[Expr, int] = {}
        for key in sorted(self.values, key=int):
            if (value := self.values[key]) and self.bindings.varies(value):
                sizes[Ref(key)] = size(value, sizes)
                if sizes[Ref(key)] > LARGEST_FORMULA**3:
                    message = "this formula has too many terms when its names are written out"
                    raise fault("E003", message, self.bindings[Ref(key)].place, "simplify it")

    def _fill(self) -> None:
        system, draft = self.system, self.draft
        for position, (state, rate) in enumerate(zip(system.states, system.rates, strict=True)):
            start = system.starts[position] if system.starts else None
            meaning = self.bindings[state].meaning
            draft.compartments[state.name] = Entry(start, meaning, self.bindings[state].place)
            draft.equations[state.name] = draft.unpaired[state.name] = rate
        for key in sorted(self.values, key=int):
            binding = self.bindings[Ref(key)]
            table = self.draft.definitions if self.bindings.varies(Ref(key)) else self.draft.parameters
            table[key] = Entry(binding.value, binding.meaning, binding.place)

    def _write_out(self, keys: set[str]) -> None:
        meanings: dict[Expr, Expr] = {}
        entries, memo = dict(self.draft.entries()), dict[Expr, Expr]()
        for key in sorted(keys, key=int):  # each mentions only earlier ones
            meanings[Ref(key)] = formula = substitute(entries[key].value or ZERO, meanings, memo)
            require_small(formula, entries[key].place or self.system.place)
            self.draft.definitions.pop(key, None)
            self.draft.parameters.pop(key, None)
        self.draft.rewrite(lambda formula: substitute(formula, meanings))

    def _write_out_flows(self) -> None:
        """`dS` and `infection = beta*S*I` are whole terms, which pairing must see into."""
        draft = self.draft
        whole = {r.name for r in self.system.rates if isinstance(r, Ref) and r.name in draft.definitions}
        whole |= {
            rate.name
            for rate in self.system.rates
            if isinstance(rate, Ref) and self.values.get(rate.name) and state_of(self.bindings[rate].name)
        }
        work = 0
        while True:
            self._write_out(whole)
            algebra = Algebra(draft.compartments, draft.shorthand())
            algebra.work = work  # all the rounds share one limit
            whole = set()
            draft.unpaired = {state: split_switches(rate, algebra) for state, rate in draft.equations.items()}
            for rate in draft.unpaired.values():
                for term in algebra.terms(rate):
                    match algebra.live(term).powers:
                        case [(Ref(key), 1)] if key in draft.definitions and not self._is_total(key):
                            whole.add(key)
            if not whole:
                return
            work = algebra.work

    def _is_total(self, key: str) -> bool:
        value = self.draft.definitions[key].value
        return isinstance(value, n.Sum) and all(
            isinstance(t, Ref) and t.name in self.states for t in value.terms
        )

    def _write_out_starts(self) -> None:
        """`I0 = 10` is no parameter if only the starts need it: they can say `S = N - I`."""
        draft = self.draft
        while True:
            others = (entry.value or ZERO for entry in (draft.parameters | draft.definitions).values())
            needed = set(names(*draft.equations.values(), *others))
            replaced: dict[Expr, Expr] = {}
            for state, entry in draft.compartments.items():
                start = entry.value
                if not isinstance(start, Ref) or start.name in needed or start in replaced:
                    continue
                if start.name in draft.parameters and draft.parameters[start.name].value:
                    given = draft.parameters.pop(start.name)
                    entry.value, entry.meaning = given.value, entry.meaning or given.meaning
                    replaced[start] = Ref(state)
            if not replaced:
                return
            for entry in draft.compartments.values():
                entry.value = entry.value and substitute(entry.value, replaced)

    def _count_time_from_zero(self) -> None:
        system, draft = self.system, self.draft
        first = None if system.first_time is None else self.bindings.number(system.first_time)
        if first:
            draft.remarks.append(f"The program starts at time {first:g}, which is t = 0 here.")
            draft.rewrite(lambda formula: substitute(formula, {TIME: TIME + first}))
        elif first is None and system.is_solved and TIME in nodes(draft.formulas()):
            message = "it isn't known at what time this run starts, and the equations depend on the time"
            draft.warn("W641", message, system.place, "the spec starts at t = 0; check that")

    def _leave_open(self) -> None:
        """`p = 10^fitted(1)` asks for `p`, and not for a part of it that has no name."""
        draft = self.draft
        elsewhere = (entry.value or ZERO for entry in (draft.compartments | draft.definitions).values())
        needed = set(names(*draft.equations.values(), *elsewhere))
        uses = [(part, key) for key, e in draft.parameters.items() for part in names(e.value or ZERO)]
        for part, ((_, key), *others) in grouped(uses, lambda use: use[0]).items():
            lost = self.bindings[Ref(part)]
            is_private = not (others or part in needed or lost.names or lost.places or lost.whole)
            if lost.why and is_private and self.bindings[Ref(key)].name:
                draft.parameters[key].value, self._lost[key] = None, lost

    def _drop_unused(self) -> None:
        draft = self.draft
        needs = {key: names(entry.value or ZERO) for key, entry in draft.entries()}
        used = reachable([*self.states, *names(*draft.equations.values())], directed(needs, edges_of(needs)))
        draft.parameters = {key: entry for key, entry in draft.parameters.items() if key in used}
        draft.definitions = {key: entry for key, entry in draft.definitions.items() if key in used}

    def _state_name(self, position: int) -> str | None:
        """As the equations call it; or else after its derivative or its start."""
        system = self.system
        own = self.bindings[system.states[position]]
        rate, start = system.rates[position], system.starts[position] if system.starts else None
        derived = state_of(self.bindings[rate].name) if isinstance(rate, Ref) else None
        started = _START.fullmatch(self.bindings[start].name) if isinstance(start, Ref) else None
        assigned = own.name if own.names and min(own.names)[0] == Rank.ASSIGNED_IN_EQUATIONS else ""
        given = assigned or own.name or own.name_by_place(len(system.states) - 1) or derived
        return given or (started and (started[1] or started[2]))

    def _state_names(self) -> list[str]:
        """Comments such as `% dS/dt` or `% I - infectious` name the states, if every equation has its own."""
        found = [self._state_name(position) for position in range(len(self.system.states))]
        matches = list(filter(None, map(_COMMENT.fullmatch, self.system.comments)))
        said = [match[1] or match[2] for match in matches]
        others = {self.bindings[Ref(key)].name for key in (*self.draft.parameters, *self.draft.definitions)}
        agrees = all(name is None or name[0] == word[0] for name, word in zip(found, said, strict=False))
        if all(found) or len(set(said) - others) < len(found) or not agrees:
            return [name or f"y{number}" for number, name in enumerate(found, 1)]
        for entry, match in zip(self.draft.compartments.values(), matches, strict=True):
            entry.meaning = match[3] or entry.meaning
        return said

    def _rename(self) -> None:
        draft, system = self.draft, self.system
        new: dict[str, str] = {}
        taken: set[str] = set()
        for state, wish in zip(system.states, self._state_names(), strict=True):
            taken.add(name := free_name((_spelled(wish),), taken))
            new[state.name] = name
        self._check_order(new)
        in_rates = set(
            names(*draft.equations.values(), *(e.value or ZERO for e in draft.definitions.values()))
        )
        starts = {entry.value: f"{new[state]}_0" for state, entry in draft.compartments.items()}
        for key in sorted([*draft.parameters, *draft.definitions], key=lambda k: (k not in in_rates, int(k))):
            binding = self.bindings[Ref(key)]
            wish = _spelled(
                binding.name or binding.name_by_place(LONGEST_NAMED) or starts.get(Ref(key), "value")
            )
            other = f"{wish}_t" if key in draft.definitions else f"{wish}_0"
            taken.add(name := free_name((wish, other), taken))
            new[key] = name
        self._check_unknowns(new, in_rates)
        draft.rename(new)
        if "pi" in taken:
            draft.rewrite(lambda formula: substitute(formula, {n.Pi(): PI}))

    def _check_order(self, new: dict[str, str]) -> None:
        """The solver goes by position, whatever the derivatives are called."""
        states = [new[state.name] for state in self.system.states]
        for state, rate in zip(states, self.system.rates, strict=True):
            binding = self.bindings[rate] if isinstance(rate, Ref) else None
            if binding and (meant := state_of(binding.name)) in states and meant != state:
                message = (
                    f"likely slip: {binding.name} is given back in the place of {state}, and changes that"
                )
                hint = "the spec does as the program does; give the derivatives in the order of the starts"
                self.draft.warn("W642", message, binding.place, hint)
        for state, label in zip(states, self.system.labels, strict=False):
            if label in states and label != state:
                message = f"likely slip: the start that is named {label} is read by its place, as {state}"
                hint = "the spec does as the program does; give the starts in the order of the equations"
                self.draft.warn("W642", message, self.system.place, hint)

    def _check_unknowns(self, new: dict[str, str], in_rates: set[str]) -> None:
        draft, system = self.draft, self.system
        unknown = [key for key, entry in draft.parameters.items() if entry.value is None]
        for key in unknown:
            binding = self.bindings[Ref(key)]
            if binding.whole and binding.whole.name in draft.parameters:
                raise refusal(VECTOR_CODE, binding.place)
        lost = {key: self._lost.get(key, self.bindings[Ref(key)]) for key in unknown}
        causes = grouped(unknown, lambda key: (lost[key].why, lost[key].place.line))
        for (why, _), keys in causes.items():
            if why or system.is_solved:
                origin = f"it depends on {why}" if why else "none was found in the program"
                message = f"the spec has no value for {listed([new[key] for key in keys])}: {origin}"
                place = lost[keys[0]].place
                draft.warn("W640", message, place, f"write {new[keys[0]]} = ... in the spec")
        unread = [new[key] for key in draft.compartments if key not in in_rates]
        if system.are_names_guessed:
            twins = {new[key].lower() for key in unknown}.intersection(name.lower() for name in unread)
            if twins or len(unread) == len(draft.compartments):
                message = f"can't tell which names are the compartments {listed(unread)}"
                hint = "add the call of ode, with a start such as c(S = 990, I = 10)"
                raise fault("E641", message, system.place, hint)


def _spelled(name: str) -> str:
    plain = re.sub(r"\W", "_", canonical(name)).strip("_")
    return plain if plain[:1].isalpha() else f"x{plain}"
