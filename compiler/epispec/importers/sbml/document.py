"""Opening an SBML file safely. libSBML sees it only as text, and only after its XML has been vetted."""

import re
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from epispec.diagnostics import Diagnostic, Place, Source, SpecError, fault, from_extra

_DEEPEST = 200  # libSBML recurses once for each level
_WIDEST_FORMULA = 5000  # and once for each term of a sum
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
_OURS = "urn:epispec:sbml:1 about"
_RESOURCE = "http://www.w3.org/1999/02/22-rdf-syntax-ns# resource"
_ABOUT_PICTURES = re.compile(r"package '(layout|render)\w*' cannot be used")
_AGAIN = "export the model again from the program that made it"
_UNEXPRESSED_PACKAGES = ("comp", "qual", "multi", "spatial", "arrays", "distrib", "fbc", "dyn")
# Faults in metadata, ontology terms and units: libSBML still reads the mathematics whole.
_HARMLESS = (range(10307, 10312), range(10401, 10805))


@dataclass
class Document:
    """`model` is libSBML's. The rest comes from annotations, by the id of the element that has them."""

    source: Source
    model: Any = None
    hints: dict[str, dict[str, str]] = field(default_factory=dict)  # those that our own export leaves
    references: list[str] = field(default_factory=list)  # addresses that describe the model; never opened
    _owner: Any = None  # libSBML frees the model with its document

    def place(self, element: Any) -> Place | None:
        return _line(self.source, element.getLine())


def open_document(source: Source) -> Document:
    # The text is decoded already, whatever its declaration says.
    declared = _DECLARATION.match(source.text)
    body = "\n" * declared[0].count("\n") + source.text[declared.end() :] if declared else source.text
    if re.match(r"(?i)\s*<(!doctype )?html", body):
        raise fault("E662", "this is a web page, not SBML", hint="download the model's .xml file itself")
    document = Document(source)
    asides = _Vetting(document).run(body)
    libsbml = from_extra("sbml", "libsbml", "reading SBML needs python-libsbml")
    document._owner = owner = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + body)
    faults = [
        Diagnostic("E662", f"this isn't valid SBML: {_gist(error)}", _line(source, error.getLine()), _AGAIN)
        for error in map(owner.getError, range(min(owner.getNumErrors(), 1000)))
        if (error.isError() or error.isFatal())
        and not any(error.getErrorId() in codes for codes in _HARMLESS)
        and error.getPackage() not in ("layout", "render", "groups")
        and not _ABOUT_PICTURES.search(error.getMessage())
        and error.getLine() not in asides
    ]
    if faults:
        raise SpecError(*faults[:10])
    document.model = owner.getModel()
    if document.model is None:
        raise fault("E662", "this SBML file has no model in it", _line(source, 1), _AGAIN)
    return document


def _gist(error: Any) -> str:
    """libSBML quotes the rule that was broken, and then, after a reference, says how."""
    parts = re.split(r"Reference:.*\n", error.getMessage())
    return " ".join((parts[-1].strip() if len(parts) > 1 else "").split())[:300] or error.getShortMessage()


def _line(source: Source, number: int) -> Place | None:
    if not 1 <= number <= len(source.line_starts):
        return None
    line = source.line(number)
    start = source.line_starts[number - 1]
    return Place(source, start + len(line) - len(line.lstrip()), start + len(line))


class _Vetting:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.open: list[tuple[str, str]] = []  # the tag and id of each element that has begun
        self.terms = 0  # in the formula that is open
        self.aside = 0  # how many of the open elements are annotations or notes
        self.lines: dict[bool, set[int]] = {True: set(), False: set()}

    def run(self, text: str) -> set[int]:
        """Refuse what is unsafe or malformed. Gives the lines that hold only annotations and notes."""
        self.parser.StartDoctypeDeclHandler = self._refuse_document_type
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        try:
            self.parser.Parse(text, True)
        except expat.ExpatError as error:
            message = f"this isn't well-formed XML: {expat.ErrorString(error.code)}"
            hint = "if it was cut short or edited, download or export it again"
            raise fault("E660", message, _line(self.document.source, error.lineno), hint) from None
        return self.lines[True] - self.lines[False]

    def _here(self) -> Place | None:
        return _line(self.document.source, self.parser.CurrentLineNumber)

    def _refuse_document_type(self, *_: object) -> None:
        message = "this XML has a document type (<!DOCTYPE>), which can declare entities"
        raise fault("E661", message, self._here(), "SBML needs none: delete that declaration")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        if not self.open:
            self._check_root(tag, attributes)
        self.terms += tag == "math" or self.terms > 0
        if len(self.open) >= _DEEPEST or self.terms > _WIDEST_FORMULA:
            message = (
                f"this XML is past the limit of {_DEEPEST} levels, or of {_WIDEST_FORMULA} terms in a formula"
            )
            raise fault("E003", message, self._here(), "split the formula with assignment rules")
        if name == _OURS and len(self.open) > 1:
            self.document.hints[self.open[-2][1]] = attributes
        elif _RESOURCE in attributes and self._describes_model():
            self.document.references.append(attributes[_RESOURCE])
        self.aside += tag in ("annotation", "notes")
        self.lines[self.aside > 0].add(self.parser.CurrentLineNumber)
        self.open.append((tag, attributes.get("id", "")))

    def _describes_model(self) -> bool:
        tags = [tag for tag, _ in self.open]
        return tags[1:3] == ["model", "annotation"] and "isDescribedBy" in tags

    def _end(self, name: str) -> None:
        self.lines[self.aside > 0].add(self.parser.CurrentLineNumber)
        tag, _ = self.open.pop()
        self.aside -= tag in ("annotation", "notes")
        if tag == "math":
            self.terms = 0

    def _check_root(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "sbml":
            hint = "export the model as SBML from the program that made it"
            raise fault("E662", f"this is XML, but not SBML: it starts with <{tag[:40]}>", self._here(), hint)
        for name in attributes:
            package = re.fullmatch(r".*/level3/version\d+/(\w+)/version\d+ required", name)
            if package and package[1] in _UNEXPRESSED_PACKAGES:
                message = f"can't import the SBML package '{package[1]}'"
                raise fault("E663", message, self._here(), "export the model as core SBML, flattened")
