"""Formulas as array arithmetic: an index becomes an axis, and no loop is written."""

import math
from collections.abc import Callable, Iterable, Sequence

from epispec.expression import nodes as n
from epispec.expression.functions import built_in
from epispec.expression.nodes import ZERO, Expr, Index, Ref, Subscript
from epispec.expression.terms import is_negative
from epispec.expression.walk import flattened, free_variables, ref_of
from epispec.lowering.switches import is_nan_test
from epispec.system.parts import Loop
from epispec.targets.programs.language import (
    GAP,
    Binding,
    Code,
    Frame,
    Language,
    Pick,
    infix,
    variables_of,
)


def whole(subscripts: Iterable[Subscript]) -> Frame:
    """The frame in which the variables of these subscripts run over all of their indices."""
    return tuple(Loop(s.variable, s.index, 0, s.index.size) for s in subscripts if s.variable)


def picks_of(ref: Ref, frame: Frame) -> list[Pick]:
    """The positions that a reference covers as its variables run through `frame`."""
    loops = {loop.variable: loop for loop in frame}
    picks: list[Pick] = []
    for s in ref.subscripts:
        if s.variable is None:
            picks.append(s.offset)
        else:
            covered = range(loops[s.variable].start + s.offset, loops[s.variable].stop + s.offset)
            picks.append(None if covered == range(s.index.size) else covered)
    return picks


class Printer:
    """Prints formulas that a Splitter has made shallow. `name` gives the variable for a leaf."""

    def __init__(self, language: Language, name: Callable[[Expr], str]) -> None:
        self._language = language
        self._name = name
        self._free: dict[Expr, dict[str, Index]] = {}

    def variables(self, formula: Expr) -> dict[str, Index]:
        return free_variables(formula, self._free)

    def full(self, formula: Expr, frame: Frame) -> Code:
        """The formula as an array with every axis of `frame`, even those along which it is constant."""
        code = self.number(formula, frame)
        return code if len(self.variables(formula)) == len(frame) else self._language.filled(code, frame)

    def number(self, formula: Expr, frame: Frame) -> Code:
        code = self.code(formula, frame)
        return self._language.as_number(code) if isinstance(formula, n.Compare | n.Logic) else code

    def code(self, node: Expr, frame: Frame) -> Code:
        language, arrays = self._language, bool(self.variables(node))
        match node:
            case n.Sum(terms):
                return self._sum(terms, frame)
            case n.Neg(operand):
                return Code(f"-{self._operand(operand, frame, Binding.POWER)}", Binding.SIGN)
            case n.Div(_, _, True):
                return language.helper("divide", *(self.number(part, frame) for part in node.children))
            case n.Product() | n.Div():
                return self._product(node, frame)
            case n.Power():
                base = self._first(node, frame).within(Binding.ATOM)
                parts = base, self._operand(node.exponent, frame, Binding.ATOM)
                return Code(language.operator("^", arrays).join(parts), Binding.POWER)
            case n.Call(_, arguments):
                if (function := built_in(node)).chooses:  # R takes the shape from the first
                    arguments = tuple(sorted(arguments, key=lambda argument: not self.variables(argument)))
                return language.function(function, [self.number(part, frame) for part in arguments], arrays)
            case n.Compare(_, value) if is_nan_test(node):
                return language.has_no_value(self._operand(value, frame, Binding.SUM))
            case n.Compare(operator):
                sides = (self._operand(side, frame, Binding.SUM) for side in node.children)
                return infix(language.operator(operator, arrays), sides, Binding.COMPARISON)
            case n.Logic(operator, operands):
                return language.logic(operator, [self.code(part, frame) for part in operands], arrays)
            case n.If(condition, then, otherwise):
                branches = self.number(then, frame), self.number(otherwise, frame)
                return language.choice(self.code(condition, frame), *branches, arrays)
            case n.SumOver():
                return self._total(node, frame)
        return self._leaf(node, frame)

    def _operand(self, node: Expr, frame: Frame, binding: Binding) -> str:
        return self.number(node, frame).within(binding)

    def _first(self, node: Expr, frame: Frame) -> Code:
        code = self.number(node.children[0], frame)
        risky = isinstance(node, n.Div | n.Power) and is_literal(node)
        return self._language.as_float(code) if risky and not _is_harmless(node) else code

    def _sum(self, terms: Sequence[Expr], frame: Frame) -> Code:
        text = self._operand(terms[0], frame, Binding.SUM)
        for term in terms[1:]:
            negative = is_negative(term)
            size = self._operand(-term if negative else term, frame, Binding.PRODUCT)
            text += f" {'-' if negative else '+'}{GAP}{size}"
        return Code(text, Binding.SUM)

    def _product(self, node: Expr, frame: Frame) -> Code:
        first, *others = node.children
        text, on_arrays = self._first(node, frame).within(Binding.PRODUCT), bool(self.variables(first))
        for other in others:
            divides = isinstance(node, n.Div)
            elementwise = bool(self.variables(other)) and (on_arrays or divides)
            symbol = self._language.operator("/" if divides else "*", elementwise)
            text += f" {symbol}{GAP}{self._operand(other, frame, Binding.SIGN)}"
            on_arrays |= bool(self.variables(other))
        return Code(text, Binding.PRODUCT)

    def _leaf(self, node: Expr, frame: Frame) -> Code:
        language = self._language
        match node:
            case n.Num(value):
                return language.number(value)
            case n.Time():
                return Code("t")
            case n.Pi():
                return Code(language.pi)
            case n.Series():
                points = self._name(node)
                now = language.helper("this_period", points, "t") if node.period else points
                return language.helper("interpolate", now, "t")
            case n.Level(Subscript(index, None, offset)):
                return language.number(index.first + offset)
            case n.Level(Subscript(index, variable, offset)):
                loop, first = frame[variables_of(frame).index(str(variable))], index.first + offset
                levels = language.counting(first + loop.start, first + loop.stop - 1)
                return language.aligned(levels, [variable], frame)
            case n.Symbol():
                ref = ref_of(node)
                return self._read(node, ref, frame) if ref else Code(self._name(node))
        raise n.UnknownNode(node)

    def _read(self, node: Expr, ref: Ref, frame: Frame) -> Code:
        array, subscripts = Code(self._name(node)), list(ref.subscripts)
        picks = picks_of(ref, frame)
        for axis, (s, pick) in enumerate(zip(ref.subscripts, picks, strict=True)):
            if isinstance(pick, int) and not 0 <= pick < s.index.size:
                return self.full(ZERO, frame) if self.variables(node) else self.code(ZERO, frame)
            if isinstance(pick, range) and (pick.start < 0 or pick.stop > s.index.size):
                array = self._language.shifted(array, axis, s.offset)
                subscripts[axis] = Subscript(s.index, s.variable, 0)
        selected = self._language.select(array, picks_of(Ref(ref.name, tuple(subscripts)), frame))
        return self._language.aligned(selected, [s.variable for s in subscripts], frame)

    def _total(self, node: Expr, frame: Frame) -> Code:
        kept = tuple(loop for loop in frame if loop.variable in self.variables(node))
        summed: Frame = ()
        while isinstance(node, n.SumOver) and node.variable not in variables_of(summed):
            summed += whole([Subscript(node.index, node.variable, 0)])
            node = node.body
        code = self._contraction(node, kept, summed) or self._language.total(
            self.full(node, kept + summed), kept, summed
        )
        return self._language.aligned(code, variables_of(kept), frame)

    def _contraction(self, body: Expr, kept: Frame, summed: Frame) -> Code | None:
        """`sum(C[a, b] * x[b] for b ...)` as a matrix product, if it is one."""
        if len(summed) != 1 or len(kept) not in (1, 2):
            return None
        factors = flattened(body.numerator if isinstance(body, n.Div) else body, n.Product)
        for row in kept:
            columns = tuple(loop for loop in kept if loop is not row)
            across = [factor for factor in factors if row.variable in self.variables(factor)]
            rest = n.multiply(*(factor for factor in factors if factor not in across))
            rest = body.rebuilt([rest, body.denominator]) if isinstance(body, n.Div) else rest
            matrix, left, right = n.multiply(*across), (row, *summed), (*summed, *columns)
            if self._spans(matrix, left) and self._spans(rest, right):
                sides = self.number(matrix, left), self.number(rest, right)
                product = self._language.matrix_product(*sides, len(kept))
                return self._language.aligned(product, variables_of((row, *columns)), kept)
        return None

    def _spans(self, formula: Expr, frame: Frame) -> bool:
        return set(self.variables(formula)) == set(variables_of(frame))


def is_literal(formula: Expr) -> bool:
    """Whether its value may come from written numbers alone."""
    if isinstance(formula, n.If):
        return is_literal(formula.then) or is_literal(formula.otherwise)
    if isinstance(formula, n.Sum | n.Neg | n.Product | n.Div | n.Power):
        return all(map(is_literal, formula.children))
    return isinstance(formula, n.Num | n.Pi | n.Level)


def _is_harmless(node: Expr) -> bool:
    match node:
        case n.Div(_, n.Num(denominator)):
            return denominator != 0
        case n.Power(n.Num(base), n.Num(exponent)):
            return base > 0 and abs(exponent * math.log10(base)) < 15
    return False
