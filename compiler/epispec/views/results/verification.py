"""The verdicts on a paper's claims."""

from typing import Any

from epispec.analysis.claims.verification import CheckedClaim, Verification
from epispec.diagnostics import series
from epispec.expression.nodes import Expr, Ref, Reproduction
from epispec.expression.sentence import Code, Math, Sentence, Strong, say
from epispec.expression.walk import names, size
from epispec.result import View
from epispec.system.parts import Claim
from epispec.views.render.document import (
    Block,
    Bullets,
    Document,
    Equation,
    Equations,
    Heading,
    Paragraph,
    Table,
)
from epispec.views.render.layout import filled_columns

_LONGEST_SHOWN = 300
_LONGEST_IN_TABLE = 12


def document(result: Verification) -> Document:
    claims = result.claims
    if not claims:
        advice = "There are no claims to check. Add a {} block with a line such as {}."
        return [Paragraph(say(advice, Code("claims:"), Code("R0 = beta / gamma")))]
    blocks: Document = [Paragraph(_summary(claims))]
    for title, chosen in (
        ("Claims that fail", [claim for claim in claims if not claim.passed and claim.holds is not None]),
        ("Claims that can't be decided", [claim for claim in claims if claim.holds is None]),
        ("Known errata", [claim for claim in claims if claim.passed and claim.wrong]),
    ):
        if chosen:
            blocks += [Heading(title), *(block for claim in chosen for block in _detail(claim))]
    if true := [claim for claim in claims if claim.passed and not claim.wrong]:
        blocks += [Heading("Claims that hold"), _table(true), *_assumptions(true)]
    return blocks


def _summary(claims: tuple[CheckedClaim, ...]) -> Sentence:
    undecided = sum(claim.holds is None for claim in claims)
    failed = sum(not claim.passed for claim in claims) - undecided
    kinds = [
        (sum(c.holds is False and not c.wrong for c in claims), "is false", "are false"),
        (
            sum(c.holds is True and c.wrong for c in claims),
            "is marked wrong but holds",
            "are marked wrong but hold",
        ),
        (undecided, "can't be decided", "can't be decided"),
        (sum(c.passed and not c.wrong for c in claims), "holds", "hold"),
        (sum(c.passed and c.wrong for c in claims), "is a known erratum", "are known errata"),
    ]
    counts = ", ".join(f"{count} {one if count == 1 else many}" for count, one, many in kinds if count)
    if len(claims) == undecided:
        whole = "The claim can't" if undecided == 1 else f"None of the {undecided} claims can"
        return Strong(f"{whole} be decided.")
    if len(claims) == 1:
        return [Strong(f"The claim {'fails' if failed else 'passes'}."), f" It {counts.removeprefix('1 ')}."]
    verdict = (
        f"{failed} of {len(claims)} claims {'fails' if failed == 1 else 'fail'}"
        if failed
        else f"No claim fails, but not all {len(claims)} are decided"
        if undecided
        else f"All {len(claims)} claims pass"
    )
    return [Strong(f"{verdict}:"), f" {counts}."]


def _detail(checked: CheckedClaim) -> list[Block]:
    claim, outcome = checked.working
    place = ", ".join(
        filter(None, [f"Line {checked.line}", checked.variant and f"variant {checked.variant}", claim.cite])
    )
    verdict = {True: "holds, so remove 'wrong' from it", False: "doesn't hold", None: "can't be decided"}[
        checked.holds
    ]
    note = f" Note: {claim.meaning}." if claim.meaning else ""
    blocks: list[Block] = [
        Paragraph([Strong(f"{place}:"), " ", _stated(claim), f" {verdict}. ", outcome.words, note])
    ]
    rows = []
    if isinstance(claim.value, Expr) and not _is_short(claim) and size(claim.value) <= _LONGEST_SHOWN:
        rows.append(Equation(Math("claimed", r"\text{claimed}"), claim.value))
    true = outcome.formula
    says_more = true is not None and (names(true) or not claim.digits) and size(true) <= _LONGEST_SHOWN
    if checked.holds is not True and says_more:
        rows.append(Equation(Math("correct", r"\text{correct}"), true))
    return blocks + ([Equations(rows)] if rows else [])


def _left(claim: Claim) -> Sentence:
    subject, parameter = Ref(claim.subject or ""), Ref(claim.parameter or "")
    match claim.kind:
        case "derivative":
            return ["d", subject, "/dt"]
        case "r0":
            return Reproduction(claim.subject, False)
        case "elasticity":
            return ["elasticity(", Reproduction(claim.subject, False), ", ", parameter, ")"]
        case "bifurcation":
            return ["bifurcation(", parameter, ")"]
        case "stable" | "global" | "invasion":
            return f"{claim.kind}({', '.join([str(claim.subject), *claim.diseases])})"
    return [f"{claim.kind}(", subject, ")"]


def _is_short(claim: Claim) -> bool:
    return isinstance(claim.value, str) or size(claim.value) <= _LONGEST_IN_TABLE


def _stated(claim: Claim) -> Sentence:
    return (
        [_left(claim), " = ", claim.digits or claim.value]
        if _is_short(claim)
        else ["the formula for ", _left(claim)]
    )


def _table(claims: list[CheckedClaim]) -> Table:
    rows: list[list[Sentence]] = [
        [
            str(each.line),
            each.variant or "",
            _stated(each.working.claim),
            each.working.claim.cite,
            [_how(each), _when(each)],
        ]
        for each in claims
    ]
    return filled_columns(["line", "variant", "claim", "source", "checked"], rows)


def _when(checked: CheckedClaim) -> str:
    return ", before any event" if checked.working.outcome.at_start else ""


def _how(checked: CheckedClaim) -> Sentence:
    claim, outcome = checked.working
    if outcome.given:
        return [
            "at the spec's values" if claim.kind == "global" else "proved",
            ", given ",
            series(outcome.given),
        ]
    if outcome.assumed if claim.digits else isinstance(claim.value, Expr):
        return "proved for all values"
    doubt = ", on the only one found" if outcome.only_one_found else ""
    return [checked.value, doubt] if isinstance(checked.value, float) else f"at the spec's values{doubt}"


def _assumptions(claims: list[CheckedClaim]) -> list[Block]:
    proofs = [each for each in claims if isinstance(each.working.claim.value, Expr)]
    assumed = list(dict.fromkeys(words for each in proofs for words in each.working.outcome.assumed))
    return [Paragraph("The proofs assume that:"), Bullets(assumed)] if assumed else []


def to_json(result: Verification) -> dict[str, Any]:
    return {"passed": result.passed, "claims": [_claim_json(claim) for claim in result.claims]}


def _claim_json(checked: CheckedClaim) -> dict[str, Any]:
    return {
        "line": checked.line,
        "variant": checked.variant,
        "claim": " ".join(checked.working.claim.place.text.split()),
        "holds": checked.holds,
        "wrong": checked.wrong,
        "passed": checked.passed,
        "computed": checked.computed,
        "formula": checked.formula,
        "value": checked.value,
        "reason": checked.reason,
        "assumptions": checked.working.outcome.assumptions,
        "counterexample": checked.working.outcome.counterexample,
    }


VIEW = View(Verification, document, to_json)
