"""Right sides, in which a product may have no sign. Where two readings are possible, neither is taken."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal

from epispec.diagnostics import Place, SpecError, fault
from epispec.expression import nodes as n
from epispec.expression.functions import call
from epispec.expression.nodes import Expr, Num, Ref
from epispec.expression.terms import product_of
from epispec.expression.walk import mentions, nodes
from epispec.frontend.formulas import as_condition
from epispec.importers import functions
from epispec.importers.functions import FUNCTIONS, logic
from epispec.importers.printed import differentials, lags, signs, words
from epispec.importers.printed.markup import DEEPEST, Plain
from epispec.importers.printed.statements import Statement
from epispec.importers.printed.tokens import CLOSING, Token
from epispec.importers.printed.words import KEYWORDS, WORD, Style, Vocabulary
from epispec.names import GREEK

_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+(?![\w.]))?)|(?P<word>{WORD})|(?P<sign>∑«[^»]*»|\*\*|[<>=!]=|\S)"
)
_MOST_FACTORS = 100
_RELATIONS = ("<", "<=", ">", ">=", "==", "!=")
_OTHER_SPELLINGS = {"log_10": "log10", "log_2": "log2", "log_e": "ln", "Exp": "exp"}
_BEYOND = {"∏": "prod", "∫": "int", "∇": "nabla", "…": "vdots"}


def tokens(plain: Plain, statement: Statement) -> list[Token]:
    found = (each for start, end in statement.spans for each in _TOKEN.finditer(plain.text, start, end))
    result = [Token(each.lastgroup or "", each[0], *each.span()) for each in found]
    for token in result:
        if len(token.text) > words.LONGEST_WORD:
            message = f"this is past the limit of {words.LONGEST_WORD} characters in a name or a number"
            raise fault(
                "E003", message, plain.place(token.start, token.end), "check that this is the file you meant"
            )
        if token.kind == "word" and words.spelled(token.text) in KEYWORDS:
            token.text = words.spelled(token.text)
    end = result[-1].end if result else statement.spans[-1][1]
    return [*result, Token("end", "", end - 1, end)]


def leaves_out_signs(line: Sequence[Token]) -> bool:
    """Whether some product in it has no sign."""
    for first, second in itertools.pairwise(line):
        ends_factor = first.text in CLOSING.values() or (first.starts_factor and first.kind != "sign")
        is_call = first.kind == "word" and second.text in CLOSING
        if (ends_factor and second.starts_factor and not is_call) or (
            first.kind == "word" and words.is_glued(first.text)
        ):
            return True
    return False


def named(line: Sequence[Token], plain: Plain, vocabulary: Vocabulary, style: Style) -> list[Token]:
    """The tokens with each word cut into names."""
    result: list[Token] = []
    depth = 0
    for token, after in zip(line, [*line[1:], line[-1]], strict=True):
        depth += (token.text in ("(", "[")) - (token.text in (")", "]"))
        if token.kind != "word":
            result.append(token)
            continue
        if words.spelled(token.text) == "dt" and "dt" not in vocabulary.known:
            raise _derivative_on_right(plain.place(token.start, token.end))
        goes_on = after.starts_factor and not differentials.is_one(after.text)
        more = after.kind == "word" and goes_on
        try:
            pieces = vocabulary.pieces(token.text, style, more, last=not depth and not goes_on)
        except words.Ambiguous as doubt:
            whole = words.spelled(token.text)
            message = f"'{whole}' may be one name, or the product {'*'.join(doubt.pieces)}"
            hint = f"write the product with *; for one name, add the line {whole} = ? or give it a value"
            raise fault("E632", message, plain.place(token.start, token.end), hint) from None
        result += [
            Token("name", piece, token.start, token.end, glued=i > 0) for i, piece in enumerate(pieces)
        ]
    return result


def _derivative_on_right(place: Place) -> SpecError:
    return fault(
        "E635",
        "can't import a derivative on a right side",
        place,
        "put that equation's right side in its place",
    )


@dataclass
class Names:
    """What a whole text says of its names."""

    states: frozenset[str]
    known: frozenset[str]
    functions: Mapping[str, tuple[str, ...]]  # the arguments on each one's left side
    as_factors: frozenset[str]  # those that appear other than as a lone exponent, or as the base of one
    labels: frozenset[str]  # written above a compartment's name
    past: lags.Past
    of_time: dict[str, Place] = field(default_factory=dict)  # met as u(t), with no formula
    euler: Place | None = None


class Parser:
    """Reads one right side. A function of the text's own is left as a Call, for the reader to write out."""

    def __init__(self, line: Sequence[Token], plain: Plain, names: Names) -> None:
        self.line, self.plain, self.names = line, plain, names
        self.position = self.depth = 0
        self.spots: dict[str, Place] = {}

    @property
    def next(self) -> Token:
        return self.line[self.position]

    def _ahead(self, steps: int) -> Token:
        return self.line[min(self.position + steps, len(self.line) - 1)]

    def _take(self, *texts: str) -> Token | None:
        if self.next.text not in texts:
            return None
        self.position += 1
        return self.line[self.position - 1]

    def _place(self, first: Token | None = None, last: Token | None = None) -> Place:
        return self.plain.place((first or self.next).start, (last or first or self.next).end)

    def _ambiguous(self, message: str, first: Token, hint: str) -> SpecError:
        return fault("E632", message, self._place(first, self.next), hint)

    def read(self, bounded: bool) -> Expr:
        """With `bounded`, a remark such as the `> 0` of `S(0) = S_0 > 0` is passed over."""
        if (
            bounded
            and any(token.text in _RELATIONS for token in self.line)
            and all(t.text != "if" for t in self.line)
        ):
            formula = self._sum()
            if self._take(*_RELATIONS):
                self._sum()
        else:
            formula = self._choice()
            if isinstance(formula, n.Compare | n.Logic):
                hint = "put a remark after a comma or #; a switch is written as a if t > 20 else b"
                raise fault(
                    "E631", "this right side is a comparison", self._place(self.line[0], self.next), hint
                )
        if self.next.kind != "end":
            raise self._unexpected()
        return formula

    def _unexpected(self) -> SpecError:
        token = self.next
        if token.text in _BEYOND:
            return fault(
                "E635", f"can't import {signs.BEYOND[_BEYOND[token.text]]}", self._place(), signs.WRITE_OUT
            )
        if token.kind == "end" or token.text == "⟯":
            return fault(
                "E631",
                "something is missing here",
                self._place(),
                "finish the formula; for no value, write ?",
            )
        hint = (
            "this bracket was never opened"
            if token.text in ")]"
            else "use names, numbers, + - * / ^ and brackets"
        )
        return fault("E631", f"can't read '{token.text}' here", self._place(), hint)

    def _deeper(self, read: Callable[[], Expr]) -> Expr:
        self.depth += 1
        if self.depth > DEEPEST:
            raise fault("E003", f"this is nested more than {DEEPEST} deep", self._place(), "name its parts")
        formula = read()
        self.depth -= 1
        return formula

    def _choice(self) -> Expr:
        value = self._logic("or")
        if not self._take("if"):
            return value
        condition = as_condition(self._logic("or"))
        if not self._take("else"):
            raise fault(
                "E631", "this 'if' has no 'else'", self._place(), "write it on one line: a if t < 20 else b"
            )
        return n.If(condition, value, self._deeper(self._choice))

    def _logic(self, word: Literal["and", "or"]) -> Expr:
        parts: list[Expr] = []
        while not parts or self._take(word):
            parts.append(self._logic("and") if word == "or" else self._comparison())
        return logic(word, *parts) if len(parts) > 1 else parts[0]

    def _comparison(self) -> Expr:
        if self._take("not"):
            return logic("not", self._deeper(self._comparison))
        left = self._sum()
        links: list[Expr] = []
        while sign := self._take(*_RELATIONS):
            links.append(n.Compare(sign.text, left, left := self._sum()))
        return n.all_of(*links) if links else left

    def _sum(self) -> Expr:
        terms: list[Expr] = []
        while not terms or self.next.text in ("+", "-"):
            first = self._take("+", "-")
            second = first and self._take("+", "-")
            if first and second and first.text == second.text == "-":
                hint = "if the sign is repeated because the line was broken, delete one; or else write +"
                raise self._ambiguous("two minus signs stand together", first, hint)
            term = self._product()
            terms.append(-term if any(sign and sign.text == "-" for sign in (first, second)) else term)
        return n.Sum(tuple(terms)) if len(terms) > 1 else terms[0]

    def _product(self) -> Expr:
        factors = [self._power()]
        for _ in range(_MOST_FACTORS):
            if self._take("*"):
                factors.append(self._signed())
                factors[-2:] = _scientific(*factors[-2:])
            elif slash := self._take("/"):
                if (divisor := self._signed()) is n.ZERO:
                    raise fault("E631", "this divides by 0", self._place(slash), "correct what follows the /")
                factors = [n.Div(product_of(factors), divisor)]
                if self.next.starts_factor:
                    hint = "add brackets: a/(b c) if it divides, or (a/b) c if it multiplies"
                    raise self._ambiguous("it isn't clear how much of this is below the line", slash, hint)
            elif self.next.kind == "number":
                before = self.line[self.position - 1]
                hint = "write * for a product, _ for a subscript or ^ for a power, and no space in a number"
                raise self._ambiguous("a number follows with no sign before it", before, hint)
            elif self.next.starts_factor:
                first = self.next
                factors.append(last := self._power())
                if isinstance(last, Ref) and last.name in self.names.states and last in factors[:-2]:
                    hint = f"if a + or - was lost in copying, type it; for a square, write {last.name}^2"
                    raise fault("E632", f"{last.name} stands twice in one term", self._place(first), hint)
            else:
                return product_of(factors)
        message = f"this term is past the limit of {_MOST_FACTORS} factors"
        raise fault("E003", message, self._place(), "give some of them a name, on a line of its own")

    def _signed(self) -> Expr:
        return -self._power() if self._take("-") else self._power()

    def _power(self) -> Expr:
        first = self.next
        base = self._atom()
        if not self._take("^", "**"):
            return base
        start = self.position
        exponent = self._deeper(self._signed)
        bare = self.line[self.position - 1].text not in CLOSING.values()
        touches = self.next.start == self.line[self.position - 1].end and not isinstance(exponent, Num)
        decays = self.line[start].text == "-" and base is Ref("e")
        if bare and (self.next.glued or (self.next.starts_factor and (touches or decays))):
            raise self._ambiguous(
                "it isn't clear where this exponent ends", first, "put it in brackets: e^(-mu t)"
            )
        if isinstance(base, Ref):
            return self._raised(base, exponent, first, self.line[start : self.position])
        return n.Power(base, exponent)

    def _raised(self, base: Ref, exponent: Expr, first: Token, above: Sequence[Token]) -> Expr:
        """A name with something above it: a power, Euler's number, or a name such as β^h."""
        parts = [token.text for token in above if token.text not in "⟮⟯"]
        label = f"{base.name}_{''.join(parts)}"
        is_label = all(re.fullmatch(r"\w+", part) for part in parts)
        is_group = "".join(parts) in self.names.labels  # with S^h for a compartment, beta^h is no power
        if is_label and (is_group or label in self.names.known) and not isinstance(exponent, Num):
            self.spots.setdefault(label, self._place(first))
            return self._applied(Token("name", label, first.start, first.end))
        if parts == ["1"] and "\\" in self._place(first).text:  # nobody prints a first power
            hint = f"write a label below the name, as in {label}"
            raise fault(
                "E632", f"the 1 above {base.name} seems to be a label", self._place(first, above[-1]), hint
            )
        if base.name == "e" and not isinstance(exponent, Num):
            self.names.euler = self._place(first)
            return call("exp", exponent)
        unknown = [
            part
            for part in parts
            if part not in self.names.known | self.names.as_factors and not part.isdigit()
        ]
        if is_label and unknown and base.name not in self.names.states:
            hint = f"for a power, add the line {unknown[0]} = ?; for one name, add {label} = ? or its value"
            message = f"the {''.join(parts)} above {base.name} may be a power, or part of the name"
            raise fault("E632", message, self._place(first, above[-1]), hint)
        return n.Power(base, exponent)

    def _atom(self) -> Expr:
        token = self.next
        if token.text in CLOSING:
            inside = self._bracket()
            is_shifted = self.next.text == "(" and (self._ahead(1).text, self._ahead(2).text) == ("t", "-")
            if is_shifted and self.names.past.changing.intersection(mentions(*inside)):
                hint = "give each name its own delay, as in S(t - tau) I(t - tau); for a product, write *"
                raise self._ambiguous("the second bracket may be a delay, or a factor", token, hint)
            if len(inside) > 1:
                raise fault(
                    "E631",
                    "a comma has no place in these brackets",
                    self._place(token),
                    "a decimal has a point: 0.5",
                )
            return inside[0]
        if token.kind not in ("number", "name") or token.text in KEYWORDS:
            raise self._unexpected()
        self.position += 1
        if token.kind == "number":
            return self._number(token)
        if token.text == "delay" and self.next.text == "(" and "delay" not in self.names.known:
            if len(given := self._bracket()) != 2:
                raise fault("E642", "can't read this delay", self._place(token), lags.AS_DELAY)
            return n.Delayed(*given)
        function = _OTHER_SPELLINGS.get(token.text, token.text)
        if function in FUNCTIONS and (self.next.text in CLOSING or function not in self.names.known):
            return self._function(function, token)
        if token.text.removesuffix("_prime") in self.names.states and token.text not in self.names.known:
            raise _derivative_on_right(self._place(token))
        self.spots.setdefault(token.text, self._place(token))
        return self._applied(token)

    def _number(self, token: Token) -> Expr:
        if not math.isfinite(value := float(token.text)):
            raise fault("E631", "this number is too large", self._place(token), "numbers go up to 1e308")
        doubtful = re.search("E[-+]", token.text) and "E" in self.names.states and len(self.line) > 3
        if doubtful and not any(other.text == "*" for other in self.line):
            message = f"'{token.text}' may be one number, or have the compartment E in it"
            hint = "write a number with a small e, and a product with *"
            raise fault("E632", message, self._place(token), hint)
        return Num(value)

    def _bracket(self) -> list[Expr]:
        opening = self.next
        self.position += 1
        inside = [self._deeper(self._choice)]
        while self._take(","):
            inside.append(self._deeper(self._choice))
        if not self._take(CLOSING[opening.text]):
            if self.next.kind != "end" and self.next.text not in ")]⟯":
                raise self._unexpected()
            raise fault(
                "E631", "this bracket is never closed", self._place(opening), f"add {CLOSING[opening.text]}"
            )
        return inside

    def _function(self, function: str, token: Token) -> Expr:
        exponent = self._deeper(self._atom) if self._take("^") else None
        if self.next.text in CLOSING and (self.next.text != "⟮" or function == "sqrt"):
            arguments = self._bracket()
        else:
            arguments = [self._deeper(self._power)]
            if self.next.starts_factor or self.next.text in ("*", "/"):
                raise self._ambiguous(
                    f"it isn't clear what {function} applies to", token, f"add brackets: {function}(...)"
                )
        result = functions.applied(function, arguments)
        if result is None or (exponent and not (isinstance(exponent, Num) and exponent.value > 0)):
            raise fault(
                "E631",
                f"can't read this use of {function}",
                self._place(token),
                "check its brackets and commas",
            )
        return result**exponent if exponent else result

    def _applied(self, token: Token) -> Expr:
        """A name, and any bracket after it that isn't a factor: S(t), S(0), f(S, I)."""
        name = token.text
        if name == "t":
            return n.TIME
        if self.next.text != "(":
            return (self.next.text == "[" and self._at_another_time(token)) or Ref(name)
        first, second = self._ahead(1), self._ahead(2)
        arguments = self.names.functions.get(name, ())
        is_plain = name not in self.names.known and name.split("_")[0] not in GREEK
        if second.text == ")" and first.text in ("t", "0") and arguments in ((), ("t",)):
            self.position += 3
            if name not in self.names.known and first.text == "t":
                self.names.of_time.setdefault(name, self._place(token, second))
            return Ref(name) if first.text == "t" else n.Initial(Ref(name))
        if earlier := self._at_another_time(token):
            return earlier
        if arguments and (arguments != ("t",) or first.text == "t"):
            return self._own_function(name, token)
        states = self.names.states
        if name in states and first.kind == "name" and first.text not in states and second.text == ")":
            message = f"'{first.text}' may be the time here, or a factor"
            hint = f"write {name}(t) for the time, and {name}*{first.text} for a product"
            raise fault("E632", message, self._place(token, second), hint)
        is_named = (
            self.next.start == token.end
            and is_plain
            and words.is_word_like(name)
            and name not in self.names.as_factors
        )
        of_name = first.kind == "name" and second.text in (",", ")") and name not in self.names.known
        if is_named or of_name or (is_plain and first.text == "t" and name not in self.names.as_factors):
            hint = f"give a function a line of its own, {name}(x) = ...; for a product, write {name}*("
            raise fault(
                "E632", f"'{name}' may be a function here, or a factor", self._place(token, self.next), hint
            )
        return Ref(name)

    def _at_another_time(self, token: Token) -> Expr | None:
        """The name with the bracket after it, if that is a time such as `t - τ`."""
        name, past = token.text, self.names.past
        arguments = self.names.functions.get(name, ())
        inside = lags.bracket(self.line, self.position)
        changes = arguments == ("t",) or (name in past.changing and not arguments)
        place = self._place(token, self.line[lags.bracket_end(self.line, self.position) - 1])
        if not inside.startswith("t - "):
            if changes and re.fullmatch(r"t [+/*].*|- [\w.]+ \+ t|[\w.]+ (\* )?t", inside):
                message = f"can't import {name} at this time, which is no constant delay"
                raise fault("E642", message, place, f"{lags.AS_DELAY}; for a product, write *")
            return None
        if not changes and name not in self.names.known and name in past.timed:
            self._bracket()  # it has no formula, and stays a constant
            return Ref(name)
        if not changes:
            if inside in past.lags and name not in self.names.known:
                hint = f"give {name} its formula or its value; for a product, write {name}*("
                raise fault("E632", f"'{name}' may be delayed here, or a factor", place, hint)
            return None
        time = self._bracket()[0]
        lag = n.add(*(-term for term in time.children[1:]))
        is_fixed = n.TIME not in nodes([lag]) and (past.changing | past.timed).isdisjoint(mentions(lag))
        if not isinstance(time, n.Sum) or not is_fixed or "," in inside:
            raise fault(
                "E642", "can't import a delay that changes with time or the state", place, lags.AS_DELAY
            )
        return n.Delayed(Ref(name), lag)

    def _own_function(self, name: str, token: Token) -> Expr:
        given = self._bracket()
        if len(given) != len(self.names.functions[name]):
            message = f"'{name}' takes {len(self.names.functions[name])} values, and is given {len(given)}"
            raise fault("E631", message, self._place(token), f"for a product, write {name}*(")
        return n.Call(f"{name}()", tuple(given))


def _scientific(left: Expr, right: Expr) -> list[Expr]:
    """`2.5 × 10^-3` as one number."""
    match left, right:
        case Num(mantissa), n.Power(Num(10), Num(exponent)) if exponent.is_integer() and abs(exponent) < 200:
            value = float(Decimal(repr(mantissa)).scaleb(int(exponent)))
            return [Num(value)] if math.isfinite(value) else [left, right]
    return [left, right]
