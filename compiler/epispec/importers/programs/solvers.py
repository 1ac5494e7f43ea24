"""The systems that a program solves: each solver's arguments, and the derivatives that it would get."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from epispec.diagnostics import Place, SpecError, fault
from epispec.expression.nodes import TIME, Expr, Ref
from epispec.graphs import grouped
from epispec.importers.programs import tree as t
from epispec.importers.programs.calls import full_key
from epispec.importers.programs.evaluator import Evaluator
from epispec.importers.programs.matrices import flat
from epispec.importers.programs.obstacles import VECTOR_CODE, Unreadable, refusal
from epispec.importers.programs.values import (
    Arguments,
    Binding,
    Closure,
    Failed,
    Frame,
    Items,
    Rank,
    Refused,
    Text,
    Value,
    matched,
)
from epispec.importers.programs.workspace import Files

_MOST_SYSTEMS = 100
_MANY_STATES = 100
_DESOLVE = ("y", "times", "func", "parms")
_SIGNATURES = {
    "Python": {
        "odeint": ("func", "y0", "t", "args"),
        "solve_ivp": (
            "fun",
            "t_span",
            "y0",
            "method",
            "t_eval",
            "dense_output",
            "events",
            "vectorized",
            "args",
        ),
    },
    "R": {
        "ode": (*_DESOLVE, "method"),
        **dict.fromkeys(
            ("lsoda", "lsode", "lsodes", "lsodar", "vode", "radau", "rk", "rk4", "euler"), _DESOLVE
        ),
    },
    "MATLAB": {
        **dict.fromkeys(
            [f"ode{order}" for order in ("45", "23", "78", "89", "113", "15s", "23s", "23t", "23tb")],
            ("func", "times", "y", "options"),
        ),
        "lsode": ("func", "y", "times"),
    },
}
_ALIASES = {"fun": "func", "y0": "y", "t": "times", "t_span": "times"}
_OTHER_KINDS = {
    **dict.fromkeys(("dede", "dde23", "ddesd", "ddensd", "ddeint", "jitcdde", "solve_dde"), "delays"),
    **dict.fromkeys(("itoint", "itoEuler", "itoSRI2", "stratint", "stratHeun", "stratSRS2"), "noise"),
    **dict.fromkeys(("sdeint", "jitcsde", "sde_euler", "sde_milstein", "snssde2d", "snssde3d"), "noise"),
    **dict.fromkeys(("fde12", "flmm2", "fde_pi12_pc", "fde_pi1_ex", "fde_pi1_im"), "fractional derivatives"),
    **dict.fromkeys(("ode15i", "daspk"), "implicit equations"),
    **dict.fromkeys(("ode.1D", "ode.2D", "pdepe"), "derivatives in space"),
}
_SIGNS = _OTHER_KINDS | dict.fromkeys(("lagvalue", "ylag", "pydelay", "PBSddesolve"), "delays")
_SIGNS |= dict.fromkeys(("torchsde", "sdepy", "SDEProblem", "brownian", "maruyama"), "noise")
_SIGNS |= dict.fromkeys(("pycaputo", "caputo", "fodeint", "FDEint", "fde_pi2_im"), "fractional derivatives")
_SIGN = re.compile(rf"(?im)^[^#%\n]*?(?<![a-z])({'|'.join(map(re.escape, _SIGNS))})(?![a-z])")
_AS_PRINTED = (
    "of programs, only ordinary differential equations are read; paste the equations as a paper prints them"
)
_OPTIONS = {"events": "events", "forcings": "forcings", "mass": "a mass matrix"}
_WATCHING = ("rootfunc", "rootfun")
_TIMES = ("t", "time", "times", "tt", "_", "~")
_DERIVATIVE = re.compile(r"d_?(\w+?)(?:[_.]?dt)?|(\w+?)[_.]?(?:dot|prime)|_(\w+)")


@dataclass
class System:
    """Formulas over the evaluator's bindings. `error` says why there are none."""

    place: Place  # of the solver's call, or else of the function
    function: t.Function | None = None
    states: list[Ref] = field(default_factory=list)
    rates: list[Expr] = field(default_factory=list)
    starts: list[Expr] | None = None
    labels: tuple[str | None, ...] = ()  # the names that the starts are given
    comments: list[str] = field(default_factory=list)  # beside each rate
    first_time: Expr | None = None
    is_solved: bool = True  # whether a call of a solver gave its values
    are_names_guessed: bool = False
    doubts: dict[Place, str] = field(default_factory=dict)
    error: SpecError | None = None


def state_of(derivative: str) -> str | None:
    """`S` for `dS`, `dSdt` or `S_dot`."""
    found = _DERIVATIVE.fullmatch(derivative.replace(".", "_"))
    return found and found[found.lastindex or 0]


class Search:
    def __init__(self, language: t.Language, files: Files) -> None:
        self.language, self.files = language, files
        self.evaluator = Evaluator(language, files, self._note)
        self.systems: list[System] = []

    def run(self) -> list[System]:
        """Those that the program solves; or else that its functions would; or else its right sides alone."""
        evaluator = self.evaluator
        try:
            top = evaluator.load(self.files.main)
        except SpecError as error:  # a limit, which may be reached in what the program does afterwards
            if not self.systems or not (place := error.diagnostics[0].place):
                raise
            for system in self.systems:
                system.doubts[place] = "the program is too long to follow past here, and may solve more"
            return self._with_other_kind()
        functions = list(self._functions(top))
        store, other = evaluator.store, self._other_kind()
        is_function_file = self.language.name == "MATLAB" and not self.files.main.body
        for function, each, then in list(evaluator.mapped):
            if not self.systems:
                evaluator.store = then
                with suppress(Failed):
                    evaluator.call(function, [(None, each)], function.function.place)
        for attempt in (self._call_alone, self._take_as_equations):
            if self.systems:
                break
            # With no solver to go by, a right side may be only a drift, or a fractional derivative's.
            if attempt == self._take_as_equations and other:
                raise refusal(*other, _AS_PRINTED)
            for function in functions:
                evaluator.store = dict(store)
                with suppress(Failed):
                    attempt(function)
                if self.systems and attempt == self._call_alone and is_function_file:
                    break  # a file's first function is its program
        return self._with_other_kind()

    def _with_other_kind(self) -> list[System]:
        other = self._other_kind()
        if other and not any(system.error for system in self.systems):
            for system in self.systems:
                system.doubts[other[1]] = (
                    f"this speaks of {other[0]}, and the spec is of the ordinary equations"
                )
        return self.systems

    def _other_kind(self) -> tuple[str, Place] | None:
        source = self.files.source
        if found := _SIGN.search(source.text):
            what = next(what for sign, what in _SIGNS.items() if sign.lower() == found[1].lower())
            return what, Place(source, *found.span(1))
        return None

    def _functions(self, top: Frame) -> Iterator[Closure]:
        evaluator = self.evaluator
        for (home, _), value in list(evaluator.store.items()):
            if home in (top, top.parent) and isinstance(value, Closure):
                yield value
            elif home is top and isinstance(value, Frame) and value.kind == "class":
                for method in [
                    each for each in evaluator.members(value).values() if isinstance(each, Closure)
                ]:
                    if method.function.kind == "plain" and not method.function.name.startswith("__"):
                        yield from self._bound(method, value)

    def _bound(self, method: Closure, kind: Frame) -> Iterator[Closure]:
        """The method of an object with its defaults, or with no known values if those raise an error."""
        attempts: tuple[Arguments, ...] = ([], [("*", Text(None))])
        for arguments in attempts:
            with suppress(Failed):
                made = self.evaluator.call(kind, arguments, method.function.place)
                yield Closure(method.function, method.frame, method.defaults, (made,))
                return

    def _call_alone(self, function: Closure) -> None:
        self.evaluator.call(function, [], function.function.place)

    def _take_as_equations(self, function: Closure) -> None:
        names = [name.lower() for name, _ in function.function.parameters][len(function.given) :]
        if len(names) >= 2 and (names[0] in _TIMES) != (names[1] in _TIMES):
            system = System(function.function.place, is_solved=False)
            if self.language.name == "MATLAB" and names[2:3] in (["z"], ["ydel"], ["ylag"]):  # as for dde23
                system.error = refusal("delays", system.place, _AS_PRINTED)
                self.systems.append(system)
                return
            if self._mentions_solver(function.function.place.source.text):
                system.doubts[system.place] = (
                    "the call of the solver can't be followed, so it gives no values"
                )
            self._add(system, function, None, [], time_first=names[0] in _TIMES)

    def _mentions_solver(self, text: str) -> bool:
        return bool(re.search(rf"(?m)^[^#%\n]*\b({'|'.join(_SIGNATURES[self.language.name])})\(", text))

    def _note(self, name: str, arguments: Arguments, place: Place) -> bool:
        signature = _SIGNATURES[self.language.name].get(name)
        if signature is None and name not in _OTHER_KINDS:
            return False
        if self.evaluator.is_rehearsal or self.evaluator.in_equations or len(self.systems) >= _MOST_SYSTEMS:
            return True
        try:
            if signature is None:
                raise refusal(_OTHER_KINDS[name], place, _AS_PRINTED)
            self._solved(name, signature, arguments, place)
        except SpecError as error:
            self.systems.append(System(place, error=error))
        return True

    def _solved(self, solver: str, signature: tuple[str, ...], arguments: Arguments, place: Place) -> None:
        evaluator, system = self.evaluator, System(place)
        arguments = [(key and full_key(key, signature, self.language), value) for key, value in arguments]
        given, more = matched(arguments, signature)
        given = {_ALIASES.get(key, key): value for key, value in given.items()}
        if "*" in given or "func" not in given:
            raise refusal("this call, whose arguments aren't written out", place)
        self._check_options(given, system)
        function = given["func"]
        if isinstance(function, Text):
            function = evaluator.function_named(function.text or "", place)
        times = evaluator.whole(given.get("times", Text(None)))
        first = times.values[0] if isinstance(times, Items) and times.values else None
        unknown = evaluator.bindings.unknown(times)
        system.first_time = first if isinstance(first, Expr) else unknown.first if unknown else None
        extra: Arguments = [(None, value) for value in more]
        if self.language.name == "Python":
            args = evaluator.opened(given.get("args", Items(())))
            args = Items(()) if args == Text(None) else args
            extra = args.pairs if isinstance(args, Items) else [("*", args)]
        elif self.language.name == "R" and isinstance(function, Closure):
            own = dict(function.function.parameters).keys() - set(signature)
            extra = [(None, given.get("parms", Text(None))), *((k, v) for k, v in arguments if k in own)]
        time_first = solver not in ("odeint", "lsode") or self.language.name == "R"
        time_first = time_first or bool(evaluator.bindings.number(given.get("tfirst", Text(None))))
        self._add(system, function, evaluator.whole(given.get("y", Text(None))), extra, time_first)

    def _check_options(self, given: dict[str, Value], system: System) -> None:
        options = given.get("options", Items(()))
        if not isinstance(options, Items):
            system.doubts[system.place] = "the solver's options aren't known, and may have events"
        for key, value in [*given.items(), *(options.pairs if isinstance(options, Items) else [])]:
            option = "" if value in (Text(None), Items(()), Items((), kind="list")) else (key or "").lower()
            # Only deSolve's events can change the state.
            if option in _WATCHING or (option == "events" and self.language.name != "R"):
                system.doubts[system.place] = "the solver notes or stops at events, which the spec doesn't"
            elif option in _OPTIONS:
                hint = "take that option out, import the rest, and add it to the spec by hand"
                raise refusal(f"a solver with {_OPTIONS[option]}", system.place, hint)
            elif option == "nonnegative":
                system.doubts[system.place] = "the solver holds values at 0, where a spec's run would stop"
        if given.get("method") == Text("iteration"):
            raise refusal("difference equations", system.place, "only differential equations are read")

    def _add(
        self, system: System, function: Value, start: Value | None, extra: Arguments, time_first: bool
    ) -> None:
        evaluator = self.evaluator
        store, doubts = evaluator.store, dict(evaluator.doubts)
        evaluator.in_equations = True
        try:
            self._derive(system, self._as_function(function, system.place), start, extra, time_first)
            system.doubts |= evaluator.doubts
        except SpecError as error:
            system.error = error
        except Failed:
            system.error = refusal("equations that only raise an error", system.place)
        finally:
            evaluator.store, evaluator.doubts, evaluator.in_equations = store, doubts, False
        self.systems.append(system)

    def _as_function(self, function: Value, place: Place) -> Closure:
        if isinstance(function, Closure):
            return function
        unknown = self.evaluator.bindings.unknown(function)
        name = unknown.name if unknown else ""
        if name in self.files.unread:
            raise self.files.unread[name]
        what = f"the function '{name}'" if name else "the function that this solves"
        raise fault("E641", f"can't find {what}", place, "put it in this file, or its file in this folder")

    def _derive(
        self, system: System, function: Closure, start: Value | None, extra: Arguments, time_first: bool
    ) -> None:
        bindings, before = self.evaluator.bindings, self.evaluator.store
        system.function = function.function
        if isinstance(start, Items) and start.is_matrix and self.language.name != "Python":
            with suppress(Unreadable):
                start = flat(start, self.language)
        if isinstance(start, Expr) and not bindings.may_be_array(start):
            start = Items((start,))
        known = start if isinstance(start, Items) and start.values else None
        if known and not all(isinstance(each, Expr) for each in known.values):
            raise refusal(VECTOR_CODE, system.place)
        keys = tuple(key for key, _ in known.pairs) if known else (None,)

        def derivatives() -> list[Value]:
            self.evaluator.store = dict(before)
            named = [[(Rank.PASSED_TO_EQUATIONS, key)] if key else [] for key in keys]
            system.states = [bindings.add(Binding(None, system.place, n), is_state=True) for n in named]
            state = Items(tuple(system.states), keys, lie="column")
            both: Arguments = [(None, TIME), (None, state)]
            return self._listed(
                self.evaluator.call(function, both[:: 1 if time_first else -1] + extra, system.place)
            )

        rates = derivatives()
        if not known or (known.rest and len(rates) != len(keys)):  # the equations show how many there are
            known = None
            if len(rates) == 1 and isinstance(rates[0], Refused):  # perhaps only for want of more states
                keys = (None,) * _MANY_STATES
                rates = derivatives()
                if len(rates) == 1 and isinstance(rates[0], Refused):
                    raise refusal(rates[0].what, rates[0].place)
            for _ in range(3):
                names = [self._name_of(rate) for rate in rates]
                system.are_names_guessed = self.language.name == "R"
                keys = tuple(state_of(name) if system.are_names_guessed else None for name in names)
                rates = derivatives()
        what = "a value that is kept from one call to the next"
        if self.evaluator.forget_changes(before, lambda: Refused(what, function.function.place)):
            before = self.evaluator.store
            rates = derivatives()
        for rate in rates:
            if isinstance(rate, Refused):
                raise refusal(rate.what, rate.place)
        system.rates = [rate for rate in rates if isinstance(rate, Expr)]
        if len(system.rates) != len(rates) or not rates:
            raise refusal(
                "what this function gives back, which isn't a list of numbers", function.function.place
            )
        if len(rates) != len(keys):
            message = f"this solves for {len(keys)} values, but the function gives {len(rates)} derivatives"
            raise fault("E641", message, system.place, VECTOR_CODE.hint)
        places = grouped(self.evaluator.formulas, lambda place: id(self.evaluator.formulas[place]))
        written = (places.get(id(rate), []) for rate in system.rates)
        system.comments = [self.files.comment_after(at[0]) if len(at) == 1 else "" for at in written]
        system.labels = known.keys if known else ()
        system.starts = [each for each in known.values if isinstance(each, Expr)] if known else None

    def _name_of(self, rate: Value) -> str:
        if isinstance(rate, Refused):
            return rate.name
        return self.evaluator.bindings[rate].name if isinstance(rate, Ref) else ""

    def _listed(self, result: Value) -> list[Value]:
        result = self.evaluator.whole(result)
        if (
            self.language.name == "R"
            and isinstance(result, Items)
            and result.kind == "list"
            and result.values
        ):
            result = result.values[0]  # the rest are more columns
        if isinstance(result, Items) and result.is_matrix and self.language.name == "R":
            with suppress(Unreadable):
                result = flat(result, self.language)
        return list(result.values) if isinstance(result, Items) else [result]
