"""MATLAB that Octave also runs. An array with one index is a column."""

from collections.abc import Sequence
from itertools import groupby

from epispec.expression.evaluate import Array
from epispec.expression.functions import FUNCTIONS, BuiltIn
from epispec.targets.naming import one_line
from epispec.targets.programs.language import (
    GAP,
    Binding,
    Code,
    Frame,
    Language,
    Pick,
    call,
    commas,
    from_one,
    in_pairs,
    infix,
    shape_of,
    variables_of,
)

KEYWORDS = (
    "arguments break case catch classdef continue do else elseif end end_try_catch end_unwind_protect "
    "endarguments endclassdef endenumeration endevents endfor endfunction endif endmethods endparfor "
    "endproperties endspmd endswitch endwhile enumeration events for function global if import methods "
    "otherwise parfor persistent properties return spmd switch try until unwind_protect "
    "unwind_protect_cleanup while ans nargin nargout varargin varargout"
)
_FUNCTIONS = "sum permute zeros struct double NaN Inf isnan imag"


class Matlab(Language):
    template = "simulator.m.jinja"
    reserved = frozenset([*KEYWORDS.split(), *_FUNCTIONS.split(), *(f.matlab for f in FUNCTIONS.values())])
    comment_mark = "%"
    continuation = " ..."

    def operator(self, symbol: str, arrays: bool) -> str:
        return "~=" if symbol == "!=" else f".{symbol}" if arrays and symbol in "*/^" else symbol

    def as_number(self, truth: Code) -> Code:
        return call("double", truth)

    def has_no_value(self, number: str) -> Code:
        """The root of a negative number is complex here."""
        return Code(f"(isnan({number}) | imag({number}) ~= 0)")

    def string(self, text: str) -> str:
        return "'" + one_line(text).replace("'", "''") + "'"

    def strings(self, items: Sequence[str | Code]) -> Code:
        parts = []
        for literal, run in groupby(items, key=lambda item: isinstance(item, str)):
            joined = commas(self.string(item) if isinstance(item, str) else item for item in run)
            parts.append(f"{{{joined}}}" if literal else joined)
        plain = all(isinstance(item, str) for item in items)
        return Code("{}" if not items else parts[0] if plain or len(items) == 1 else f"[{commas(parts)}]")

    def vector(self, scalars: Sequence[Code]) -> Code:
        return scalars[0] if len(scalars) == 1 else Code(f"[{f';{GAP}'.join(map(str, scalars))}]")

    def table(self, values: Array) -> Code:
        if values.ndim == 2:
            return Code("[\n" + "\n".join(self.numbers(row) for row in values) + "]")
        flat = self.vector([self.number(value) for value in values.ravel().tolist()])
        return flat if values.ndim == 1 else self.reshaped(flat, values.shape)

    def function(self, function: BuiltIn, arguments: Sequence[Code], arrays: bool) -> Code:
        return in_pairs(function.matlab, arguments)

    def logic(self, operator: str, operands: Sequence[Code], arrays: bool) -> Code:
        if operator == "not":
            return Code(f"~{operands[0].within(Binding.ATOM)}", Binding.SIGN)
        symbol = ("&" if operator == "and" else "|") * (1 if arrays else 2)
        return infix(symbol, (operand.within(Binding.COMPARISON) for operand in operands), Binding.LOGIC)

    def choice(self, condition: Code, then: Code, otherwise: Code, arrays: bool) -> Code:
        return self.helper("where", condition, then, otherwise)

    def counting(self, first: int, last: int) -> Code:
        return Code(f"({first}:{last})'", Binding.POWER)

    def select(self, array: Code, picks: Sequence[Pick]) -> Code:
        if all(pick is None for pick in picks):
            return array
        if not array.text.isidentifier():  # MATLAB can't index what a function returns
            return self.helper("pick", array, *(from_one(pick, "':'") for pick in picks))
        return Code(f"{array}({', '.join(from_one(pick, ':') for pick in picks)})")

    def aligned(self, array: Code, axes: Sequence[str | None], frame: Frame) -> Code:
        return _permuted(array, axes, variables_of(frame))

    def placed(self, value: Code, axes: Sequence[str | None], frame: Frame) -> Code:
        return _permuted(value, variables_of(frame), axes)

    def filled(self, value: Code, frame: Frame) -> Code:
        zeros = call("zeros", *(*shape_of(frame), 1)[: max(2, len(frame))])
        if value.text == "0":
            return zeros
        return infix("+", [value.within(Binding.SUM), zeros.text], Binding.SUM)

    def total(self, array: Code, kept: Frame, summed: Frame) -> Code:
        for axis in range(len(kept) + len(summed), len(kept), -1):
            array = call("sum", array, axis) if axis > 1 else call("sum", array)
        return array

    def matrix_product(self, matrix: Code, other: Code, rank: int) -> Code:
        return infix("*", [matrix.within(Binding.POWER), other.within(Binding.POWER)], Binding.PRODUCT)

    def reshaped(self, flat: Code, shape: tuple[int, ...]) -> Code:
        return self.helper("unflatten", flat, _row(shape))

    def field(self, name: str, identifier: str) -> Code:
        return Code(f"p.{identifier}")

    def record(self, entries: Sequence[tuple[str, str]]) -> Code:
        return call("struct", *(f"'{variable}', {variable}" for _, variable in entries))

    def mapping(self, numbers: dict[str, str]) -> Code:
        rows = f";{GAP}".join(f"{self.string(name)}, {number}" for name, number in numbers.items())
        return Code(f"{{{rows}}}" if rows else "cell(0, 2)")

    def collection(self, variables: Sequence[str]) -> Code:
        return Code(f"{{{commas(variables)}}}")

    def assignment(self, target: object, value: Code) -> str:
        return f"{target} = {value};"

    def constant(self, name: str, value: Code, comment: str = "") -> str:
        body = self.lines(self.assignment("value", value), comment)
        if len(body) > 20:  # a long series is read at every step
            kept = self.block(self.lines(self.assignment("kept", value), comment))
            body = ["persistent kept", "if isempty(kept)", *kept, "end", "value = kept;"]
        return "\n".join([f"function value = {name}", *self.block(body), "end"])

    def definition(
        self, name: str, arguments: str, purpose: str, body: list[str], results: dict[str, Code]
    ) -> str:
        returned = f"[{', '.join(results)}]" if len(results) > 1 else "".join(results)
        ending = [line for item in results.items() for line in self.lines(self.assignment(*item))]
        inside = self.block([self.comment(purpose), *body, *ending])
        return "\n".join([f"function {returned} = {name}({arguments})", *inside, "end"])


def _row(numbers: Sequence[int]) -> str:
    return f"[{', '.join(map(str, numbers))}]"


def _permuted(array: Code, has: Sequence[str | None], wanted: Sequence[str | None]) -> Code:
    """Moves each variable's axis to its wanted place. The other axes have length 1, and fill the gaps."""
    moves = {wanted.index(variable): axis for axis, variable in enumerate(has) if variable}
    if all(place == axis for place, axis in moves.items()):
        return array
    rank = max(len(has), len(wanted))
    if rank == 2:
        return Code(f"{array.within(Binding.ATOM)}'", Binding.POWER)
    spare = (axis for axis in range(rank) if axis not in moves.values())
    order = [moves[place] if place in moves else next(spare) for place in range(rank)]
    return call("permute", array, _row([axis + 1 for axis in order]))
