from fractions import Fraction

from epispec.algebra.linear import null_vector, simple_fraction, solved_for
from epispec.algebra.rational import Ring
from epispec.expression.nodes import Ref


def test_each_row_gets_the_first_column_that_it_can():
    rows = [{0: 1, 1: 1, 2: 1}, {1: 2, 2: 4}, {0: 1, 1: 3, 2: 5}]  # the third is the sum of the others
    rows = [{j: Fraction(entry) for j, entry in row.items()} for row in rows]
    assert solved_for(rows, [0, 1, 2]) == {0: {0: 1, 2: -1}, 1: {1: 1, 2: 2}}
    assert solved_for(rows, [2, 1, 0]) == {1: {0: 2, 1: 1}, 2: {0: -1, 2: 1}}


def test_entries_may_be_formulas():
    ring = Ring("ab")
    a, b, one = ring.ratio(Ref("a")), ring.ratio(Ref("b")), ring.constant(1)
    rows = [{0: a, 1: -b}, {1: one, 2: -a}]
    assert solved_for(rows, range(3)) == {0: {0: one, 2: -b}, 1: {1: one, 2: -a}}
    assert null_vector(rows, range(3), 2, one) == {0: b, 1: a, 2: one}


def test_a_simple_fraction_is_found_from_its_residue():
    prime = 2**31 - 1
    for top, bottom in ((0, 1), (-3, 7), (1000, 1), (-1000, 1), (1, 1000), (999, 1000)):
        assert simple_fraction(top * pow(bottom, -1, prime) % prime, prime, 1000) == Fraction(top, bottom)
    assert simple_fraction(1001, prime, 1000) is None
