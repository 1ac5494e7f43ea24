import pytest
import sympy

import epispec
from epispec.algebra.factoring import factor

a, b, c = sympy.symbols("a b c")


@pytest.mark.parametrize(
    "product",
    [
        (a + b) ** 2 * (a - c) / (b + c),
        (a + sympy.Rational(1, 25550)) * (b - sympy.Rational(2, 3)),
        (sympy.exp(-a) + b) * (sympy.sqrt(c) + a) / (a**c + sympy.pi),
        3 / (a * (b + c)),
        (a + sympy.Dummy("a")) * (a + b),
    ],
)
def test_a_product_that_was_multiplied_out_is_found_again(product):
    found = factor(sympy.expand(product))
    assert sympy.cancel(found / product) == 1
    assert len(found.atoms(sympy.Add)) == len(product.atoms(sympy.Add))


def test_a_bracket_cancels_against_its_multiple():
    assert factor((2 * a + 2 * b) / (a * c + b * c)) == 2 / c


def test_proportionate_mixing_in_sixteen_groups_has_its_formula():
    """R0 is beta / gamma, times the mean square of the activity over its mean."""
    result = epispec.parse("""index age = 1..16
population N[age]:
  S[age] = 100 * age
  I[age]
parameters:
  beta = 0.05
  gamma = 0.25
  c[age] = 5 + age / 2
flows:
  S -> I at beta * c * sum(c[b] * I[b] for b in age) / sum(c[b] * N[b] for b in age)
  I -> S at gamma
""").r0()
    beta, gamma = sympy.symbols("beta gamma")
    groups = [(sympy.Symbol(f"c[{k}]"), sympy.Symbol(f"N[{k}]")) for k in range(1, 17)]
    expected = beta / gamma * sum(c**2 * size for c, size in groups) / sum(c * size for c, size in groups)
    point = {x: sympy.prime(k) for k, x in enumerate(sorted(expected.free_symbols, key=str), 1)}
    assert result.formula.xreplace(point) == expected.xreplace(point)
