"""A population that grows or shrinks while its shares are at rest."""

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from epispec.analysis.equilibria.batch import Endemic, at_endemic, endemic_batch
from epispec.analysis.r0.analysed import analysed
from epispec.analysis.r0.batch import by_element
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Expr
from epispec.expression.walk import mentions
from epispec.system.core import DEFINED, System
from epispec.system.expand import expand_formula, expanded
from epispec.system.parts import Kind
from epispec.system.proportions import InShares
from epispec.system.scaling import is_ratio


def endemic_levels(
    system: System, batch: Mapping[str, ArrayLike], formulas: Sequence[Expr]
) -> tuple[Array, Endemic]:
    """A column for each formula. A population that grows or shrinks has endemic ratios, and no numbers."""
    shares = analysed(system)
    if isinstance(shares, InShares):
        kinds: tuple[Kind, ...] = (*DEFINED, "output")
        written = [expanded(system).inline(expand_formula(formula), kinds) for formula in formulas]
        columns, groups = by_element(system, batch), [whole.scaled for whole in shares.wholes]
        is_known = shares.quantities.keys() >= {*mentions(*written), *columns}
        if is_known and all(is_ratio(formula, groups) for formula in written):
            system, batch, formulas = shares.unscaled, columns, written
    found = endemic_batch(system, batch)
    return at_endemic(system, batch, found, formulas), found
