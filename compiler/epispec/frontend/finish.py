"""The last pass over every formula: removed names read as 0, and divisions by a head count are guarded."""

from collections.abc import Collection
from enum import Enum, auto

from epispec.expression import nodes as n
from epispec.expression.nodes import ZERO, Expr
from epispec.expression.terms import unsigned
from epispec.expression.walk import fold, ref_of, tidied
from epispec.system.parts import Quantity


class _Form(Enum):
    FIXED = auto()  # has no compartment
    ONE = auto()  # a multiple of one compartment
    COUNT = auto()  # a population, or a weighted sum of compartments
    OTHER = auto()


_FORM_OF_KIND = {"compartment": _Form.ONE, "population": _Form.COUNT, "parameter": _Form.FIXED}


class Finisher:
    """Give it the quantities in order of dependency, and then any other formula."""

    def __init__(self, removed: Collection[str]) -> None:
        self.removed = set(removed)
        self._forms_by_name: dict[str, _Form] = {}
        self._forms: dict[Expr, _Form] = {}
        self._done: dict[Expr, Expr] = {}

    def quantity(self, quantity: Quantity) -> Quantity:
        quantity = quantity.rewritten(self)
        self._forms_by_name[quantity.name] = _FORM_OF_KIND.get(quantity.kind) or self._common_form(quantity)
        return quantity

    def _common_form(self, quantity: Quantity) -> _Form:
        form_of = {formula: fold(formula, self._form, self._forms) for formula in quantity.formulas}
        if len(forms := set(form_of.values())) == 1:
            return forms.pop()
        # Each element may add up compartments, as in one that is cut into stages.
        counts_people = all(x is ZERO or form_of[x] in (_Form.ONE, _Form.COUNT) for x in form_of)
        return _Form.ONE if forms and counts_people else _Form.OTHER

    def __call__(self, formula: Expr) -> Expr:
        return fold(formula, self._finish, self._done)

    def is_head_count(self, formula: Expr) -> bool:
        return fold(formula, self._form, self._forms) is _Form.COUNT

    def _finish(self, node: Expr, children: list[Expr]) -> Expr:
        if (ref := ref_of(node)) and ref.name in self.removed:
            return ZERO
        if isinstance(node, n.Div):
            numerator, denominator = children
            if denominator is ZERO and node.denominator is not ZERO:  # nobody is left of what it counted
                return ZERO
            factors = denominator.factors if isinstance(denominator, n.Product) else (denominator,)
            counts = [factor for factor in factors if self.is_head_count(factor)]
            if counts:
                # The other factors stay outside the guard: a parameter of 0 there is still a fault.
                others = n.multiply(*(factor for factor in factors if factor not in counts))
                return n.divide(numerator, n.multiply(*counts), guarded=True) / others
        return tidied(node, children)

    def _form(self, node: Expr, forms: list[_Form]) -> _Form:
        varying = [form for form in forms if form is not _Form.FIXED]
        if isinstance(node, n.Ref):
            return self._forms_by_name.get(node.name, _Form.OTHER)
        if not varying:
            return _Form.FIXED
        if _Form.OTHER in varying:
            return _Form.OTHER
        match node:
            case n.Sum(terms) if len(varying) == len(forms):
                return _Form.COUNT if len(set(map(unsigned, terms))) > 1 else _Form.OTHER
            case n.Delayed():
                return forms[0]
            case n.SumOver():
                return _Form.COUNT
            case n.Neg() | n.Product() if len(varying) == 1:
                return varying[0]
            case n.Power() if forms == [_Form.COUNT, _Form.FIXED]:
                return _Form.COUNT
        return _Form.OTHER
