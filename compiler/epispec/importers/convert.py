"""A foreign file to the text of a spec: read, arrange, write, and check that nothing changed on the way."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from epispec import limits
from epispec.diagnostics import Diagnostic, Place, Source, SpecError, fault
from epispec.expression.nodes import ONE, ZERO, Expr, Ref
from epispec.files import read_source
from epispec.frontend.spec import text_spec
from epispec.frontend.version import Version
from epispec.importers import systems
from epispec.importers.documents import reader as documents
from epispec.importers.draft import Draft
from epispec.importers.elements import settle_names
from epispec.importers.fingerprint import Fingerprints
from epispec.importers.programs import notebooks
from epispec.importers.programs import reader as programs
from epispec.importers.programs.tree import Language
from epispec.importers.sbml.document import open_document
from epispec.importers.shaping import shape
from epispec.importers.writer import write
from epispec.system.core import System
from epispec.system.expand import expanded

XML_BYTES = 10_000_000

_REPORT = "nothing was written; please report this with the file"


@dataclass(frozen=True)
class Imported:
    text: str
    warnings: tuple[Diagnostic, ...]


def convert(path: Path, system: int | None = None) -> Imported:
    source = read_source(path, XML_BYTES)
    try:
        draft = _read(source, path, system)
        families = settle_names(draft)
        expected = _prints_of_draft(draft)
        shape(draft)
        diagnostics = sorted(draft.warnings, key=lambda diagnostic: diagnostic.line or 0)
        if any(diagnostic.severity == "error" for diagnostic in diagnostics):
            raise SpecError(*sorted(diagnostics, key=lambda diagnostic: diagnostic.severity))
        text = write(draft, families)
    except OverflowError:
        message = f"the numbers in '{path}' multiply to one that is too large or too small"
        raise fault("E003", message, hint="give them names, as parameters") from None
    _require_same(expected, _prints_of_system(_system_of(text)), draft)
    return Imported(text, tuple(diagnostics))


def _read(source: Source, path: Path, system: int | None) -> Draft:
    if path.suffix.lower() == ".ipynb":
        code, suffix = notebooks.of_cells(source)
        return programs.read(code, path, programs.LANGUAGES[suffix], system)
    if not _is_xml(source, path):
        language = programs.LANGUAGES.get(path.suffix.lower())
        return _program(source, path, language, system) if language else _document(source, path, system)
    systems.choose([systems.Choice(Place(source, 0, 1), [])], system, source)
    document = open_document(source)
    from epispec.importers.sbml import reader  # needs the extra, which opening has looked for

    return reader.read(document, path.name)


def _program(source: Source, path: Path, language: Language, system: int | None) -> Draft:
    try:
        return programs.read(source, path, language, system)
    except SpecError as error:
        if error.diagnostics[0].code in ("E633", "E640"):  # it may be printed equations, whatever its name
            with suppress(SpecError):
                return documents.read(source, path, system)
        raise


def _document(source: Source, path: Path, system: int | None) -> Draft:
    try:
        return documents.read(source, path, system)
    except SpecError as error:
        chunks = notebooks.of_chunks(source) if path.suffix.lower() in documents.MARKDOWN else None
        if error.diagnostics[0].code != "E633" or not chunks:
            raise
    return programs.read(chunks[0], path, programs.LANGUAGES[chunks[1]], system)


def _is_xml(source: Source, path: Path) -> bool:
    is_other = (
        path.suffix.lower() in (*documents.MARKDOWN, *programs.LANGUAGES) and "<sbml" not in source.text
    )
    return source.text.lstrip().startswith("<") and not is_other


def _system_of(text: str) -> System:
    if len(text.encode()) > limits.SPEC_BYTES:
        message = f"the spec would be larger than the limit of {limits.SPEC_BYTES / 1e6:g} MB"
        raise fault("E003", message, hint="write a model of this size by hand, with indices")
    try:
        return expanded(Version.of(text_spec(text)).system)
    except SpecError as error:
        first = error.diagnostics[0]
        line = f", in: {first.place.source.line(first.place.line).strip()[:200]}" if first.place else ""
        raise fault(
            "E637", f"this doesn't make a valid spec: {first.message}{line}", hint=first.hint
        ) from None


def _noise_label(number: int, state: str) -> str:
    return f"the noise number {number} of {state}"


def _prints_of_draft(draft: Draft) -> dict[str, int]:
    # A unit changes a number, so a derived parameter that has one is compared by its name alone.
    with_unit = {name for name, entry in draft.parameters.items() if entry.unit}
    prints = Fingerprints({name: value for name, value in draft.shorthand().items() if name not in with_unit})
    formulas = {f"d{name}/dt": rate for name, rate in draft.equations.items()}
    formulas |= {f"{name}(0)": entry.value or ZERO for name, entry in draft.compartments.items()}
    for number, loadings in enumerate(draft.noise.values(), 1):
        formulas |= {_noise_label(number, name): loadings.get(name, ZERO) for name in draft.compartments}
    formulas["the order"] = draft.order or ONE
    values = draft.parameters | draft.definitions
    formulas |= {name: entry.value or Ref(name) for name, entry in values.items() if name not in with_unit}
    return {label: prints(formula) for label, formula in formulas.items()}


def _prints_of_system(system: System) -> dict[str, int]:
    shorthand: dict[str, Expr] = {}
    formulas = {f"d{name}/dt": rate for name, rate in system.derivatives.items()}
    formulas["the order"] = system.order.value if system.order else ONE
    for number, noise in enumerate(system.noise, 1):
        formulas |= {_noise_label(number, name): ZERO for name in system.compartments}
        for flow in noise.flows:
            for end, change in ((flow.source, -flow.total), (flow.target, flow.total)):
                if end:
                    formulas[_noise_label(number, end.name)] += change
    for quantity in system.ordered:
        if quantity.kind == "compartment":
            formulas[f"{quantity.name}(0)"] = quantity.value or ZERO
        elif quantity.kind != "counter":
            formulas[quantity.name] = value = quantity.value or Ref(quantity.name)
            if not quantity.unit and (quantity.derived or quantity.kind != "parameter"):
                shorthand[quantity.name] = value
    prints = Fingerprints(shorthand)
    return {label: prints(formula) for label, formula in formulas.items()}


def _require_same(expected: dict[str, int], found: dict[str, int], draft: Draft) -> None:
    for label, fingerprint in expected.items():
        if found.get(label) != fingerprint:
            raise fault(
                "E638", f"in the spec, {label} would differ from what {draft.origin} says", hint=_REPORT
            )
