"""R. It doesn't broadcast, so every array in a formula is spread over the whole frame."""

from collections.abc import Sequence

from epispec.expression.evaluate import Array
from epispec.expression.functions import BuiltIn
from epispec.targets.naming import one_line
from epispec.targets.programs.language import (
    Binding,
    Code,
    Frame,
    Language,
    Pick,
    call,
    commas,
    from_one,
    infix,
    shape_of,
    variables_of,
)

_KEYWORDS = (
    "if else repeat while function for in next break TRUE FALSE NULL Inf NaN NA "
    "NA_integer_ NA_real_ NA_character_ NA_complex_"
)


class R(Language):
    template = "simulator.R.jinja"
    reserved = frozenset(_KEYWORDS.split())

    def string(self, text: str) -> str:
        # Escapes mean the same in every locale, which raw bytes don't.
        escaped = one_line(text).replace("\\", "\\\\").replace('"', '\\"')
        return '"' + "".join(c if c.isascii() else f"\\U{ord(c):08x}" for c in escaped) + '"'

    def strings(self, items: Sequence[str | Code]) -> Code:
        codes = [item if isinstance(item, Code) else Code(self.string(item)) for item in items]
        return self.vector(codes) if codes else Code("character()")

    def vector(self, scalars: Sequence[Code]) -> Code:
        return scalars[0] if len(scalars) == 1 else call("c", *scalars)

    def table(self, values: Array) -> Code:
        if values.ndim == 2:
            return Code("rbind(\n" + ",\n".join(f"c({self.numbers(row)})" for row in values) + ")")
        flat = Code(f"c({self.numbers(values)})")
        return flat if values.ndim == 1 else self.reshaped(flat, values.shape)

    def function(self, function: BuiltIn, arguments: Sequence[Code], arrays: bool) -> Code:
        if function.r.startswith("%"):
            return infix(function.r, (argument.within(Binding.ATOM) for argument in arguments), Binding.SUM)
        return call(f"p{function.r}" if arrays and function.chooses else function.r, *arguments)

    def logic(self, operator: str, operands: Sequence[Code], arrays: bool) -> Code:
        if operator == "not":
            return Code(f"!{operands[0].within(Binding.ATOM)}", Binding.LOGIC)
        symbol = "&" if operator == "and" else "|"
        return infix(symbol, (operand.within(Binding.COMPARISON) for operand in operands), Binding.LOGIC)

    def choice(self, condition: Code, then: Code, otherwise: Code, arrays: bool) -> Code:
        return (
            self.helper("where", condition, then, otherwise)
            if arrays
            else call("ifelse", condition, then, otherwise)
        )

    def counting(self, first: int, last: int) -> Code:
        return call("as.numeric", f"{first}:{last}")

    def select(self, array: Code, picks: Sequence[Pick]) -> Code:
        if all(pick is None for pick in picks):
            return array
        return Code(f"{array.within(Binding.ATOM)}[{', '.join(from_one(pick, '') for pick in picks)}]")

    def aligned(self, array: Code, axes: Sequence[str | None], frame: Frame) -> Code:
        has, wanted = [axis for axis in axes if axis], variables_of(frame)
        # Selecting drops every axis of length 1.
        if not has or len(frame) == 1 or (has == wanted and 1 not in shape_of(frame)):
            return array
        along = self.vector([Code(str(wanted.index(variable) + 1)) for variable in has])
        return self.helper("spread", array, along, call("c", *shape_of(frame)))

    def filled(self, value: Code, frame: Frame) -> Code:
        shape = shape_of(frame)
        return (
            call("rep_len", value, shape[0]) if len(shape) == 1 else call("array", value, call("c", *shape))
        )

    def total(self, array: Code, kept: Frame, summed: Frame) -> Code:
        if not kept:
            return call("sum", array)
        return call("rowSums", array, *([f"dims = {len(kept)}"] if len(kept) > 1 else []))

    def matrix_product(self, matrix: Code, other: Code, rank: int) -> Code:
        product = infix("%*%", [matrix.within(Binding.ATOM), other.within(Binding.ATOM)], Binding.PRODUCT)
        return call("as.vector", product) if rank == 1 else product

    def reshaped(self, flat: Code, shape: tuple[int, ...]) -> Code:
        return self.helper("unflatten", flat, call("c", *shape))

    def field(self, name: str, identifier: str) -> Code:
        return Code(f"p${identifier}")

    def record(self, entries: Sequence[tuple[str, str]]) -> Code:
        return call("list", *(f"{variable} = {variable}" for _, variable in entries))

    def mapping(self, numbers: dict[str, str]) -> Code:
        return call("list", *(f"list({self.string(name)}, {number})" for name, number in numbers.items()))

    def collection(self, variables: Sequence[str]) -> Code:
        return call("list", *variables)

    def assignment(self, target: object, value: Code) -> str:
        return f"{target} <- {value}"

    def definition(
        self, name: str, arguments: str, purpose: str, body: list[str], results: dict[str, Code]
    ) -> str:
        several = f"list({commas(f'{key} = {value}' for key, value in results.items())})"
        returned = several if len(results) > 1 else commas(results.values())
        inside = self.block([*body, *self.lines(returned)])
        return "\n".join([self.comment(purpose), f"{name} <- function({arguments}) {{", *inside, "}"])
