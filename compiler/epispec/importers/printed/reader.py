"""A printed system as a draft."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from epispec.diagnostics import Diagnostic, Place, Source, SpecError, fault, suggestion
from epispec.expression import nodes as n
from epispec.expression.functions import built_in
from epispec.expression.nodes import Expr, Initial, Ref
from epispec.expression.walk import fold, mentions, names, nodes, substitute
from epispec.graphs import in_dependency_order
from epispec.importers.draft import Draft, Entry, Trigger, require_small
from epispec.importers.fingerprint import Fingerprints
from epispec.importers.functions import PI
from epispec.importers.printed import (
    clock,
    differentials,
    formulas,
    groups,
    kinds,
    lags,
    markup,
    pasting,
    pulses,
    slips,
    statements,
    words,
)
from epispec.importers.printed.formulas import Names, Parser
from epispec.importers.printed.statements import Statement
from epispec.importers.printed.tokens import Token
from epispec.literals.numbers import read_number

EQUATION_CHARACTERS = 100_000
_MOST_ERRORS = 50

Read = list[tuple[Statement, Expr | None]]


def read(source: Source, origin: str, is_wanted: Callable[[Statement], bool] = lambda _: True) -> Draft:
    """An error that leaves the rest readable is among the draft's warnings, to be reported with them."""
    if len(source.text) - source.text.count("\n") > EQUATION_CHARACTERS:
        message = (
            f"'{source.name}' is longer than the limit of {EQUATION_CHARACTERS:,} characters for equations"
        )
        raise fault("E003", message, hint="keep only the equations, their values and their starts")
    draft = Draft(origin, printed=True)
    pasting.require_no_lost_sign(source)
    differentials.require_brownian(source)
    plain = markup.plain(source)
    if clock.rename(plain):
        draft.remarks.append("The time, tau, is called t here.")
    lags.lift_subscripts(plain)
    period = pulses.take_period(plain)
    expansion = groups.Expansion(plain, groups.take_declarations(plain))
    found = list(filter(is_wanted, statements.find(plain, draft.warnings)))
    pasting.check_numbers(plain, found, draft.warnings)
    written_out = list(expansion.run(found, [formulas.tokens(plain, statement) for statement in found]))
    found, lines = [statement for statement, _ in written_out], [line for _, line in written_out]
    found = _settle_primes(found, lines)
    if not any(statement.kind == "derivative" for statement in found):
        hint = "write one on each line, as dS/dt = -beta*S*I or S' = -beta*S*I"
        raise fault(
            "E633", f"'{source.name}' has no differential equation", found[0].place if found else None, hint
        )
    kinds.take_order(draft, found)
    stepped = {
        statement.name: [words.spelled(t.text) for t in line if differentials.MOTION.fullmatch(t.text)]
        for statement, line in zip(found, lines, strict=True)
        if statement.kind == "derivative" and any(t.text == f"⟨{differentials.STEP}⟩" for t in line)
    }
    motions = list(dict.fromkeys(motion for own in stepped.values() for motion in own))
    given = {*motions, *([differentials.STEP] if stepped else []), *(s.order for s in found if s.order)}
    parsed, known = _parse(plain, found, lines, draft, given)
    parsed = _with_functions_written(parsed, known)
    _fill(draft, parsed)
    differentials.split(draft, motions, stepped)
    kinds.require_defined_lags(draft)
    if period:
        _add_pulse(draft, parsed, *period)
    slips.require_no_diffusion(draft, plain)
    _settle_constants(draft, known)
    slips.respelt_left_sides(draft)
    slips.missing_compartments(draft)
    _declare_parameters(draft, known)
    draft.require_no_circle()
    _check_claims(draft)
    draft.unpaired = dict(draft.equations)
    if not any(entry.value for entry in draft.compartments.values()):
        draft.remarks.append(
            f"Every compartment starts at 0. Give it a start, as in {next(iter(draft.compartments))} = 990."
        )
    return draft


def _settle_primes(found: list[Statement], lines: list[list[Token]]) -> list[Statement]:
    """`S' = ...` is a derivative, but `β' = 0.3` is a value if a right side has β'."""
    used = {words.spelled(token.text) for line in lines for token in line if "'" in token.text}
    settled = []
    for statement, line in zip(found, lines, strict=True):
        if statement.kind == "primed":
            is_number = all(token.kind != "word" for token in line)
            if statement.name in used and (is_number or not statement.name[0].isupper()):
                statement = replace(statement, kind="value")
            elif statement.arguments not in ((), ("t",)):
                message = f"this is a derivative in {', '.join(statement.arguments)}, not in the time"
                raise fault("E635", message, statement.place, "if that is the time, write t for it")
            else:
                statement = replace(
                    statement, kind="derivative", name=statement.name.replace("_prime", "", 1)
                )
        settled.append(statement)
    return settled


def _parse(
    plain: markup.Plain, found: list[Statement], lines: list[list[Token]], draft: Draft, given: set[str]
) -> tuple[Read, Names]:
    """`given` are the names that need no left side: the differentials and the order."""
    states = frozenset(statement.name for statement in found if statement.kind == "derivative")
    known = states | given | {statement.name for statement in found if statement.kind == "value"}
    live = states | {
        s.name for s, line in zip(found, lines, strict=True) if any(t.kind == "word" for t in line)
    }
    vocabulary = words.Vocabulary(
        known, live & known, (t.text for line in lines for t in line if t.kind == "word")
    )
    errors: list[Diagnostic] = []
    cut: list[tuple[Statement, list[Token]]] = []
    for statement, line, style in zip(found, lines, _styles(plain, found, lines), strict=True):
        try:
            kinds.require_no_stray(line, plain, known)
            cut.append((statement, formulas.named(line, plain, vocabulary, style)))
        except SpecError as error:
            errors += error.diagnostics
    past = lags.survey(cut, states)
    cut = [(s, lags.with_powers_last(line, past.changing, known)) for s, line in cut]
    past = lags.survey(cut, states)
    if past.lags:
        cut = lags.settle_histories(cut, states, draft.warnings)
    own = {s.name: s.arguments for s in found if s.kind == "value" and s.arguments}
    own = {name: arguments for name, arguments in own.items() if name not in states or not past.lags}
    labelled = (
        s.name
        for s in found
        if s.kind == "derivative" and "^" in s.place.text and "prime" not in s.place.text
    )
    labels = frozenset(name.rpartition("_")[2] for name in labelled) - known
    context = Names(states, known, own, _factors([line for _, line in cut], states), labels, past)
    uses = Counter(token.text for _, line in cut for token in line)
    parsed: Read = []
    for statement, line in cut:
        parser = Parser(line, plain, context)
        try:
            slips.require_plain_value(statement, line, plain, known)
            slips.require_no_times_letter(line, plain, known)
            slips.require_no_label(statement, line, plain, known, uses)
            no_value = statement.kind == "value" and [token.text for token in line] == ["?", ""]
            formula = None if no_value else parser.read(bounded=statement.kind != "derivative")
            parsed.append((statement, -formula if formula and statement.is_negated else formula))
            slips.require_no_unit(statement, line, plain, known)
        except SpecError as error:
            errors += error.diagnostics
        draft.spots |= {(statement.name, name): place for name, place in parser.spots.items()}
    if errors:
        raise SpecError(*sorted(errors, key=lambda error: error.line or 0)[:_MOST_ERRORS])
    return parsed, context


def _styles(plain: markup.Plain, found: list[Statement], lines: list[list[Token]]) -> list[words.Style]:
    in_latex = [
        "\\" in statement.place.text + plain.place(statement.spans[0][0], statement.spans[-1][1]).text
        for statement in found
    ]
    implicit = [formulas.leaves_out_signs(line) for line in lines]
    starred = [any(token.text == "*" for token in line) for line in lines]
    always_starred = any(starred) and not any(implicit) and not any(in_latex)
    return [
        "latex" if latex else "explicit" if always_starred or (stars and not bare) else "implicit"
        for latex, bare, stars in zip(in_latex, implicit, starred, strict=True)
    ]


def _factors(lines: Sequence[list[Token]], states: frozenset[str]) -> frozenset[str]:
    """The names that are surely quantities: not only above another name, nor only before a bracket."""
    found: set[str] = set()
    for line in lines:
        base, depth = None, 0
        for position, token in enumerate(line[:-1]):
            if token.text == "^" and not depth:
                base = line[position - 1]
            elif base and token.text in "⟮⟯":
                depth += 1 if token.text == "⟮" else -1
            elif token.kind == "name" and line[position + 1].text != "(":
                may_be_label = base and base.kind == "name" and base.text != "e" and base.text not in states
                found.update(() if may_be_label else [token.text])
            if not depth and token.text != "^":
                base = None
    return frozenset(found)


def _with_functions_written(parsed: Read, known: Names) -> Read:
    """`f(S, I)` is the name f where it has the arguments of its left side, and is written out elsewhere."""
    bodies = {s.name: formula for s, formula in parsed if s.kind == "value" and s.arguments and formula}
    places = {statement.name: statement.place for statement, _ in parsed}
    own = {
        name: [n.TIME if a == "t" else Ref(a) for a in arguments]
        for name, arguments in known.functions.items()
    }
    nameable = {
        name for name, arguments in known.functions.items() if (known.known | {"t"}).issuperset(arguments)
    }
    ready: dict[str, Expr] = {}

    def visit(node: Expr, children: list[Expr]) -> Expr:
        if not (isinstance(node, n.Call) and node.function.endswith("()")):
            return node.rebuilt(children) if children else node
        name = node.function.removesuffix("()")
        if children == own[name] and name in nameable:
            return Ref(name)
        if name not in ready or not known.known.isdisjoint(set(names(ready[name])) & set(bodies)):
            hint = "write its formula out where it is used"
            raise fault(
                "E635",
                f"can't write out the function '{name}', which depends on other formulas",
                places[name],
                hint,
            )
        result = substitute(ready[name], dict(zip(own[name], children, strict=True)))
        require_small(result, places[name], what=f"'{name}'")
        return result

    calls = {
        name: [c.function[:-2] for c in nodes([body]) if isinstance(c, n.Call)]
        for name, body in bodies.items()
    }
    for name in in_dependency_order(calls)[0]:
        ready[name] = fold(bodies[name], visit)
    templates = known.functions.keys() - nameable
    return [
        (s, formula and fold(formula, visit))
        for s, formula in parsed
        if s.kind != "value" or s.name not in templates
    ]


def _fill(draft: Draft, parsed: Read) -> None:
    """Every value goes among the definitions for now."""
    given: dict[tuple[str, str], tuple[Statement, Expr | None]] = {}
    for statement, formula in parsed:
        first, earlier = given.setdefault((statement.kind, statement.name), (statement, formula))
        if statement.name == "t":
            raise fault(
                "E634", "'t' is the time, and can't be given", statement.place, "delete this, or rename it"
            )
        if earlier is not formula:
            message = f"'{statement.name}' is given twice: also on line {first.place.line}"
            raise fault("E634", message, statement.place, "keep one of the two, or correct the name in one")
    for (kind, name), (statement, formula) in given.items():
        if kind == "value":
            draft.definitions[name] = Entry(formula, statement.meaning, statement.place, statement.unit)
    for statement, formula in given.values():
        if statement.kind == "derivative" and formula:
            _add_equation(draft, statement, formula)
    totals_at_start: dict[Expr, Expr] = {}
    for (kind, name), (statement, formula) in given.items():
        if kind == "start" and formula and name in draft.compartments:
            draft.compartments[name].value = formula
            draft.compartments[name].meaning = statement.meaning or draft.compartments[name].meaning
        elif kind == "start" and formula and name in draft.definitions:
            totals_at_start[Initial(Ref(name))] = formula
            message = f"'{name}' follows from its formula, so this start isn't set"
            draft.warn("W634", message, statement.place, "give the start of each compartment")
        elif kind == "start":
            hint = suggestion(name, draft.compartments, f"add the line d{name}/dt = ...")
            raise fault("E636", f"'{name}' has a start, but no equation", statement.place, hint)
    draft.rewrite(lambda formula: substitute(formula, totals_at_start))


def _add_pulse(draft: Draft, parsed: Read, period: str, from_zero: bool) -> None:
    changes: list[tuple[Ref, Expr]] = []
    for statement, formula in parsed:
        if statement.kind in ("pulse", "jump") and formula:
            target = Ref(statement.name)
            if target.name not in draft.compartments:
                hint = suggestion(target.name, draft.compartments, f"add the line d{target.name}/dt = ...")
                raise fault("E636", f"'{target.name}' has a pulse, but no equation", statement.place, hint)
            after = target + formula if statement.kind == "jump" else formula
            if after is not target:
                changes.append((target, after))
    if changes:
        length = read_number(period)
        draft.events.append(Trigger("every", Ref(period) if length is None else n.Num(length), changes))
    if changes and from_zero:
        message = "the pulses are counted from 0, and in the spec the first comes after one period"
        draft.warn("W634", message, hint="if the starts are those before a pulse, add 'from 0' to the event")


def _add_equation(draft: Draft, statement: Statement, formula: Expr) -> None:
    name = statement.name
    if name not in draft.definitions:
        draft.compartments[name] = Entry(None, statement.meaning, statement.place)
        draft.equations[name] = formula
    elif isinstance(draft.definitions[name].value, n.Sum):  # a total's equation follows from its members'
        draft.claims.append((name, formula, True))
        draft.spots[name, f"d{name}/dt"] = statement.place
    else:
        message = f"'{name}' has both an equation and a value"
        raise fault("E634", message, draft.definitions[name].place, f"for its start, write {name}(0) = ...")


def _formulas(draft: Draft) -> list[Expr]:
    return [*draft.formulas(), *(formula for _, formula, _ in draft.claims)]


def _settle_constants(draft: Draft, known: Names) -> None:
    """`π` is the number inside a sine or cosine. Elsewhere it is a parameter, as recruitment often is."""
    every = _formulas(draft)
    if known.euler and ("e" in mentions(*every) or "e" in known.known):
        raise fault(
            "E632",
            "this 'e' may be Euler's number, or the model's own e",
            known.euler,
            "write exp(...), or (e)^x",
        )
    waves = {node for node in nodes(every) if isinstance(node, n.Call) and built_in(node).repeats}
    if "pi" not in mentions(*waves):
        return
    elsewhere = Ref("pi") in nodes(every, skip=waves)
    if "pi" not in known.known and not elsewhere:
        draft.rewrite(lambda formula: substitute(formula, {Ref("pi"): n.Pi()}))
    elif elsewhere:
        place = next(place for (_, name), place in draft.spots.items() if name == "pi")
        hint = f"inside sin and cos write the number, {PI.value}; or rename the parameter"
        raise fault("E632", "'pi' seems to be both the number and a parameter", place, hint)


def _declare_parameters(draft: Draft, known: Names) -> None:
    """Values that nothing in a run changes are parameters, and so are the names that have none."""
    varying = set(draft.compartments)
    for name, formula in draft.shorthand().items():
        if varying.intersection(names(formula)) or n.TIME in nodes([formula]):
            varying.add(name)
    draft.parameters = {name: entry for name, entry in draft.definitions.items() if name not in varying}
    draft.definitions = {name: entry for name, entry in draft.definitions.items() if name in varying}
    divisors = {node.denominator for node in nodes(_formulas(draft)) if isinstance(node, n.Div)}
    for name in mentions(*_formulas(draft)):
        if name not in varying and name not in draft.parameters:
            draft.parameters[name] = Entry()
            if name.startswith("N") and Ref(name) in divisors:
                draft.parameters[
                    name
                ].remark = f"a constant; for a live total, import again with a line {name} = S + ..."
    draft.of_time = known.of_time
    for name, place in known.of_time.items():
        message = f"'{name}' depends on time, but has no formula: it is a constant parameter in the spec"
        draft.warn("W635", message, place, f"add a line such as {name}(t) = 0.5*exp(-0.1*t)")
    _read_starts_at_zero(draft)
    _choose_time_unit(draft)
    _take_starts_from_values(draft)


def _take_starts_from_values(draft: Draft) -> None:
    """`S_0 = 990` is the start of S, unless a rate reads it. `R_0` may as well be the reproduction number."""
    defined = (entry.value for entry in draft.definitions.values() if entry.value)
    in_rates = set(mentions(*draft.equations.values(), *draft.loadings(), *defined))
    used = set(mentions(*_formulas(draft)))
    for state, entry in draft.compartments.items():
        for name in (f"{state}_0", f"{state}0"):
            given = draft.parameters.get(name)
            if entry.value or not given or not given.value or given.unit:
                continue
            if state == "R" and (name in used or mentions(given.value)):
                continue
            if name in in_rates or (state == "R" and given.value is not n.ZERO):
                message = f"'{name}' is read as a parameter, and {state} starts at 0"
                draft.warn(
                    "W634", message, given.place, f"if it is the start, add the line {state}(0) = {name}"
                )
            else:
                entry.value = Ref(name) if name in used else draft.parameters.pop(name).value


def _read_starts_at_zero(draft: Draft) -> None:
    at_zero: dict[Expr, Expr] = {Ref(name): Initial(Ref(name)) for name in draft.definitions}
    at_zero |= {Initial(Ref(name)): Ref(name) for name in draft.compartments} | {n.TIME: n.ZERO}
    for entry in draft.compartments.values():
        entry.value = entry.value and substitute(entry.value, at_zero)


def _choose_time_unit(draft: Draft) -> None:
    units: Counter[str] = Counter()
    for name, entry in draft.entries():
        if entry.unit and name not in draft.parameters:
            raise fault(
                "E631", f"'{name}' isn't a constant, and can't have a unit", entry.place, "delete the unit"
            )
        if entry.unit:
            units[entry.unit.removeprefix("per ").removesuffix("s")] += 1
    draft.time_unit = units.most_common(1)[0][0] if units else ""
    if not units and any(entry.value for entry in draft.parameters.values()):
        draft.remarks.append("Time is in days. If the rates are per year, add the line: time year")
    if len(units) > 1:
        message = f"the values have several units of time; those with none are read in {draft.time_unit}s"
        draft.warn("W636", message, hint="give every rate its unit, as in mu = 0.02 per year")


def _check_claims(draft: Draft) -> None:
    prints = Fingerprints(draft.shorthand())
    rates: dict[Expr, Expr] = {Ref(name): rate for name, rate in draft.equations.items()}
    for position, (name, formula, _) in enumerate(draft.claims):
        place: Place = draft.spots[name, f"d{name}/dt"]
        members = draft.definitions[name].value if name in draft.definitions else None
        if members is None or not all(member in rates for member in members.children):
            raise fault("E634", f"'{name}' has both an equation and a formula", place, "keep one of the two")
        if prints(formula) != prints(substitute(members, rates)):
            message = f"likely misprint: this isn't the sum of the equations of the members of {name}"
            draft.warn("W637", message, place, "the spec follows their equations, not this one")
            draft.claims[position] = (name, formula, False)
