"""Steinebach's Rodas5P: an L-stable Rosenbrock pair of orders 5 and 4, with dense output of order 4."""

from collections.abc import Iterator, Sequence

from epispec_runtime.context import DENSE, STAGES, Context, Method
from epispec_runtime.ir import Value
from epispec_runtime.kernel import Slot

_SAG_PER_SLOPE = 0.1  # of a curve that is 0 at both ends of a step: its height over its last slope
GAMMA = 0.21193756319429014
_NODES = (0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1.0, 1.0, 1.0)
_BY_TIME = (GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0, 0, 0)
# fmt: off
_SIXTH = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
          0.030198172008377946)
_WEIGHTS = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _SIXTH,
    (*_SIXTH, 1.0),
    (*_SIXTH, 1.0, 1.0),
)
_COUPLINGS = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627),
)
DENSE_WEIGHTS = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# fmt: on
WHOLE = (*_WEIGHTS[-1], 1.0)  # the stages' shares in a whole step


def stages(c: Context, shift: Value) -> Iterator[tuple[str, float, Sequence[float], Sequence[float]]]:
    """A step, but for solving each stage. Gives its array, with a slope in it unless it is the first; its
    share of the derivative by t, which is in `d1`; and the weights and couplings of those before it.
    """
    c.move_to(0)
    c.set(Slot.SHIFT, shift)
    c.routine("factor", "y", "factors")
    c.f.copy(c.field("d1"), c.field("factors"), c.field("states") * c.lanes)  # free until the step is kept
    for k, node, by_time, weights, couplings in zip(
        STAGES, _NODES, _BY_TIME, _WEIGHTS, _COUPLINGS, strict=True
    ):
        if weights:
            with c.states("y", "stage", *STAGES) as at:
                at.set("stage", at("y") + at.combined(weights, STAGES))
            c.move_to(node)
            c.routine("derivative", "stage", k)
        yield k, by_time, weights, couplings
    with c.states("y1", "stage", "error", "k8") as at:
        at.set("y1", at("stage") + at("k8"))
        at.set("error", at("k8"))
    c.routine("derivative", "y1", "f1")


def add_sag(c: Context) -> None:
    """To the error, given the solved error of the dense output's last slope in `stage`."""
    with c.states("error", "stage") as at:
        at.set("error", c.f.fused(abs(at("stage")), _SAG_PER_SLOPE / GAMMA, abs(at("error"))))


def _attempt(c: Context) -> None:
    f, h = c.f, c[Slot.STEP]
    per_step = 1 / h
    for k, by_time, weights, couplings in stages(c, per_step / GAMMA):
        with c.states("f", "d1", *STAGES) as at:
            side = f.fused(at.combined(couplings, STAGES), per_step, at(k)) if weights else at("f")
            at.set(k, f.fused(at("d1"), h * by_time, side) if by_time else side)
        c.routine("solve", k, "factors")
    _check_interpolant(c, per_step)


def _check_interpolant(c: Context, per_step: Value) -> None:
    """Add the dense output's own error, which the embedded method doesn't see on polynomial stretches.

    Its slope at the end should be `f1`. Solving damps the difference in stiff states, where it means little.
    """
    with c.states("y", "y1", "f1", "stage", *STAGES) as at:
        bend = at.combined([sum(weights) for weights in zip(*DENSE_WEIGHTS, strict=True)], STAGES)
        at.set("stage", (at("y1") - at("y") - bend) * per_step - at("f1"))
    c.routine("solve", "stage", "factors")
    add_sag(c)


def _interpolant(c: Context) -> None:
    with c.states("y", "y1", *STAGES, *DENSE) as at:
        first, second, third = (at.combined(weights, STAGES) for weights in DENSE_WEIGHTS)
        for name, term in zip(DENSE, (at("y1") - at("y"), first, second + third, -third), strict=True):
            at.set(name, term)


RODAS5P = Method("rodas5p", 5, _attempt, _interpolant)
