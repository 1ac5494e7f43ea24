"""The value of a parameter at which R0 is 1, or any other target."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import sympy

from epispec.algebra import tidy
from epispec.algebra.budget import OverBudget
from epispec.algebra.closed_roots import all_roots
from epispec.algebra.symbolic import from_sympy, to_sympy
from epispec.algebra.tidy import derive_if_short
from epispec.analysis.r0 import remarks
from epispec.analysis.r0.batch import by_element
from epispec.analysis.r0.closed_form import TARGET
from epispec.analysis.r0.crossings import Crossing, Scan, scan
from epispec.analysis.r0.formulas import Formulas, formulas_of
from epispec.analysis.r0.next_generation import NextGeneration, named_disease
from epispec.analysis.r0.on_arrays import with_working
from epispec.analysis.r0.periodic.generation import PeriodicGeneration, leading_generation
from epispec.analysis.r0.periodic.working import PeriodicWorking
from epispec.analysis.r0.result import as_sympy, warn_of_failures
from epispec.diagnostics import SpecError, fault
from epispec.expression.nodes import Auxiliary, Call, Expr, Num, Ref
from epispec.expression.sentence import Sentence, plain
from epispec.expression.walk import fold, mentions, nodes, substitute
from epispec.result import Plottable, known
from epispec.system.condensed import weights_of
from epispec.system.core import System
from epispec.system.expand import expanded_to_partition
from epispec.system.features import THRESHOLD
from epispec.system.parts import Quantity
from epispec.system.values import element_of, find_element, needed_by, receivers, start_values, with_numbers


class Working(NamedTuple):
    notes: list[Sentence]
    quantity: Quantity
    present: float | None
    r0: float | None
    scan: Scan | None  # None if other parameters have no value
    crossing: Crossing | None
    formula: Expr | None
    missing: list[str]
    shared: bool  # whether R0 is the largest of several


@dataclass(frozen=True, eq=False, repr=False)
class Critical(Plottable):
    """Where R0 reaches a target as one parameter varies. Its values are in its declared unit."""

    parameter: str
    disease: str | None
    target: float
    critical: float | None
    """The admissible value nearest to the present one, or None if there is none or values are missing."""
    working: Working

    @property
    def notes(self) -> list[str]:
        return list(map(plain, self.working.notes))

    @cached_property
    def formula(self) -> Any:
        """The critical value as a SymPy expression, in the model's time, or None."""
        return as_sympy(self.working.formula)

    @property
    def values(self) -> list[float]:
        """Every admissible value at which R0 reaches the target, in rising order."""
        crossings = self.working.scan.crossings if self.working.scan else []
        return [crossing.value / self.working.quantity.factor for crossing in crossings]

    def __repr__(self) -> str:
        return f"<epispec.Critical {self.parameter} = {self.critical}>"


def critical_value(
    system: System, parameter: str, disease: str | None = None, target: float = 1.0
) -> Critical:
    system.features.gate(THRESHOLD)
    disease = named_disease(system, disease)
    quantity, name = _varied(system, parameter)
    if isinstance(target, bool) or not isinstance(target, int | float) or not 0 < target < math.inf:
        raise fault(
            "E005", f"the target for R0 must be a positive number, not {target!r}", hint="leave it out for 1"
        )
    kept = with_working(system)
    flat = kept.system if kept else expanded_to_partition(system)
    model = system if kept else flat
    elements = list(by_element(system, {name: 0.0}, flat if kept else None))
    own = {x for element in elements for x in _starts(flat, element)}
    present = known(own.pop()) if len(own) == 1 else None
    generation = _analysis(model, elements, present)
    warn_of_failures(generation)
    if isinstance(generation, PeriodicGeneration) and generation.breaks_period(elements):
        message = f"{name} can't be varied alone: nearly every value would leave the model with no period"
        hint = (
            f"if the seasons and the events keep in step, write them all with {name}, as in 'every {name}:'"
        )
        raise fault("E324", message, quantity.place, hint)
    found = None
    if not np.isnan(generation.r0(disease)) or not set(generation.missing) - set(elements):
        found = scan(model, elements, quantity, present, disease, target, flat)
        _require_room(generation, found, name)
    crossing = found.nearest(present) if found else None
    if crossing:
        generation = _generation(with_numbers(model, dict.fromkeys(elements, crossing.value)))
    wanted = quantity.kind == "parameter" and (found is None or (crossing and not crossing.jumps))
    formula = None
    if wanted and isinstance(generation, PeriodicGeneration):
        formula = _periodic_formula(PeriodicWorking(generation, disease), name, target, crossing is not None)
    elif wanted and not weights_of(generation.system):
        elements = list(by_element(system, {name: 0.0}))
        formula = _formula(formulas_of(generation), disease, name, elements, target, crossing)
    working = Working(
        notes=[*remarks.assumptions(generation, THRESHOLD), *remarks.emptied(generation)],
        quantity=quantity,
        present=None if present is None else present / quantity.factor,
        r0=found.at(present) if found and present is not None else None,
        scan=found,
        crossing=crossing,
        formula=formula,
        missing=[other for other in generation.missing if other not in elements],
        shared=len(generation.blocks(disease)) > 1,
    )
    critical = crossing.value / quantity.factor if crossing else None
    return Critical(name, disease, float(target), critical, working)


def _require_room(generation: NextGeneration, found: Scan, name: str) -> None:
    """If a total under `dfe:` is an equilibrium at one value alone, the target only seems out of reach."""
    parts = next(iter(generation.disease_free.shared), [])
    if parts and np.allclose(found.values, found.values[:1], rtol=1e-4, atol=0):
        message = f"{name} can't be varied: at other values the total that 'dfe:' gives is no equilibrium"
        hint = "delete the 'dfe:' block, and the equilibrium is worked out"
        raise fault("E306", message, generation.system.dfe[parts[0]].place, hint)


def _varied(system: System, parameter: str) -> tuple[Quantity, str]:
    quantity, positions = find_element(system, str(parameter))
    if quantity.kind not in ("parameter", "compartment"):
        inside = [name for name in system.reach(quantity.formulas) if name in system.parameters]
        hint = f"vary a parameter, such as {(inside or list(system.parameters) or ['beta'])[0]}"
        raise fault(
            "E308", f"'{quantity.name}' is a {quantity.kind}, so it can't be varied", quantity.place, hint
        )
    return quantity, quantity.element_at(positions)


def _starts(system: System, element: str) -> list[float]:
    values = start_values(system)
    return [
        x for q, at in receivers(system, element) for x in element_of(values[q.name], at).ravel().tolist()
    ]


def _generation(system: System) -> NextGeneration:
    return with_working(system) or leading_generation(system)


def _analysis(system: System, elements: list[str], present: float | None) -> NextGeneration:
    """The model's own analysis; or, if its present value allows no R0, that at some other value."""
    if present is None:
        system = with_numbers(system, dict.fromkeys(elements, 0.25))
    try:
        return _generation(system)
    except SpecError:
        for factor in (0.5, 2.0, 0.01, 100.0):
            with contextlib.suppress(SpecError):
                return leading_generation(
                    with_numbers(system, dict.fromkeys(elements, (present or 0.25) * factor))
                )
        raise


def _formula(
    found: Formulas,
    disease: str | None,
    name: str,
    elements: list[str],
    target: float,
    crossing: Crossing | None,
) -> Expr | None:
    """From the one closed form that decides it: at the crossing the largest, or else the one with `name`."""
    system, blocks = found.generation.system, found.generation.blocks(disease)
    basic = system.at_start([*system.basic_parameters, elements[0]])
    varied, reads = set(map(Ref, elements)), dict[Expr, bool]()
    following = {
        node: formula
        for node, formula in basic.items()
        if fold(formula, lambda part, inner: any(inner) or part in varied, reads)
    }
    merged: dict[Expr, Expr] = {Ref(element): Ref(name) for element in elements}
    candidates = []
    for form in (form for block in blocks for form in found.of(block).forms):
        if (
            form.formula
            and form.characteristic
            and found.hidden_parameters(form.formula).isdisjoint(elements)
        ):
            r0, equation = (
                substitute(found.written_out(x, following), merged)
                for x in (form.formula, form.characteristic)
            )
            leads = crossing is None or math.isclose(found.at_dfe.number(form.formula), target, rel_tol=1e-7)
            if leads and name in mentions(r0):
                candidates.append((r0, substitute(equation, {TARGET: Num(target)})))
    if not candidates or (crossing is None and len(candidates) > 1):
        return None
    numbers = found.at_dfe.numbers | {name: found.at_dfe.numbers[elements[0]]}
    return derive_if_short(
        candidates[0], 3000, _solve, *candidates[0], name, numbers, target, crossing is not None
    )


def _periodic_formula(working: PeriodicWorking, name: str, target: float, at_root: bool) -> Expr | None:
    generation = working.generation
    if working.formula is None or name not in generation.model.parameters:
        return None
    r0 = substitute(working.formula, generation.model.at_start([*generation.model.basic_parameters, name]))
    totals = [Ref(x) for x in mentions(r0) if x not in generation.model.parameters]
    if name not in mentions(r0) or name in needed_by(generation.model, mentions(*totals)):
        return None
    numbers = {x: generation.sample.number(x) for x in generation.sample.values}
    # A share that an event leaves comes in by its logarithm, so solve for that first.
    logarithms = [
        x for x in nodes([r0]) if isinstance(x, Call) and x.function == "log" and name in mentions(x)
    ]
    solve = partial(derive_if_short, [r0], 3000, _solve)
    if len(logarithms) == 1 and name not in mentions(hidden := substitute(r0, {logarithms[0]: Ref("#log")})):
        numbers["#log"] = generation.sample.evaluate(logarithms[0]).item()
        level = solve(hidden, hidden - target, "#log", numbers, target, at_root)
        equation = level and logarithms[0].children[0] - Call("exp", (level,))
        return equation and solve(r0, equation, name, numbers, target, at_root)
    return solve(r0, r0 - target, name, numbers, target, at_root)


def _solve(
    r0: Expr, equation: Expr, name: str, values: Mapping[str, float], target: float, at_root: bool
) -> Expr | None:
    unknown, numbers = sympy.Symbol(name), tidy.among(values)
    # The other parameters stay in their brackets: `mu + gamma` is one letter while the equation is solved.
    letters: dict[Any, Any] = {}
    top = sympy.together(_lumped(to_sympy(equation), unknown, letters)).as_numer_denom()[0]
    back = {letter: lump for lump, letter in letters.items()}
    lumped = tidy.among(
        {**values, **{letter.name: tidy.number(lump, numbers) for letter, lump in back.items()}}
    )
    factors = [f.as_base_exp()[0] for f in sympy.Mul.make_args(tidy.factored(top, lumped)) if f.has(unknown)]
    roots = [root.xreplace(back) for factor in factors for root in all_roots(factor, unknown, lumped)]
    if at_root:
        roots = [
            root
            for root in roots
            if math.isclose(tidy.number(root, numbers), values[name], rel_tol=1e-6, abs_tol=1e-300)
        ][:1]
    elif len(roots) > 1:
        roots = [root for root in roots if _reaches(r0, name, tidy.number(root, numbers), values, target)]
    return from_sympy(tidy.gathered(roots[0])) if len(roots) == 1 else None


def _reaches(r0: Expr, name: str, value: float, values: Mapping[str, float], target: float) -> bool:
    return value > 0 and math.isclose(
        tidy.number(to_sympy(r0), tidy.among({**values, name: value})), target, rel_tol=1e-6
    )


def _lumped(expression: Any, unknown: Any, letters: dict[Any, Any]) -> Any:
    if expression.is_Atom:
        return expression
    if not expression.has(unknown):
        if expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer):
            return expression.func(*(_lumped(part, unknown, letters) for part in expression.args))
        return letters.setdefault(expression, to_sympy(Auxiliary("lump", len(letters))))
    if isinstance(expression, sympy.Piecewise):
        raise OverBudget("R0 is given in pieces")
    return expression.func(*(_lumped(part, unknown, letters) for part in expression.args))
