"""TikZ to be edited: named nodes and styles, with arrows and labels that follow a node when it is moved."""

import math
import re
from collections.abc import Iterator

from epispec.diagnostics import fault
from epispec.expression.latex import escape
from epispec.views.diagram import style
from epispec.views.diagram.chart import Arrow, Box, Change, Chart, changes_among
from epispec.views.diagram.drawing import Drawing
from epispec.views.diagram.geometry import CORNER, Point, Rect, Route, Spot
from epispec.views.diagram.labels import Label
from epispec.views.diagram.sheet import box_layout
from epispec.views.diagram.style import Pen
from epispec.views.diagram.typeset import Block, Line, Span

# LaTeX's own fonts are wider than those that the labels were measured in, so the picture is drawn larger.
UNIT = 1.16
_PREAMBLE = r"""% A flow diagram. This file compiles as it is. To use the picture in a paper, load
% amsmath and tikz there, and copy the body of this document.
\documentclass[tikz,border=8pt]{standalone}
\usepackage{amsmath}
\begin{document}"""
_MOST_POINTS = 15_000  # TeX's lengths end at 16,384 points


def tikz(drawing: Drawing, standalone: bool) -> str:
    if UNIT * max(drawing.extent.width, drawing.extent.height) > _MOST_POINTS:
        raise fault("E703", "this diagram is larger than LaTeX can measure", hint="write it as .pdf or .svg")
    picture = "\n".join(_Picture(drawing).lines())
    return f"{_PREAMBLE}\n{picture}\n\\end{{document}}\n" if standalone else picture + "\n"


def _latex(line: Line) -> str:
    """Mathematics between dollars, and words outside them."""
    text, inside = "", False
    for span in line:
        mathematical = span.latex is not None or bool(span.above)
        part = _mathematics(span) if mathematical else escape(span.text)
        needs_space = mathematical and inside and re.search(r"\\[A-Za-z]+$", text[-20:])
        text += ("$" if mathematical != inside else " " if needs_space else "") + part
        inside = mathematical
    return text + "$" * inside


def _mathematics(span: Span) -> str:
    text = rf"\text{{{escape(span.text)}}}" if span.latex is None else span.latex
    for sign, script in (("_", span.below), ("^", span.above)):
        if script:
            text += f"{sign}{{{' '.join(map(_mathematics, script))}}}"
    return text


def _text(block: Block) -> str:
    # After `\\`, LaTeX would read a leading bracket or star as an option.
    return r"\\{}".join(_latex(line) for line in block.lines).replace(r"\\{}$", r"\\$")


def _font(size: float) -> str:
    """The next size down that LaTeX's own fonts come in."""
    points = min(12, int(size))
    return rf"font=\fontsize{{{points}}}{{{points + 2}}}\selectfont"


def _number(value: float) -> str:
    return f"{round(value, 1) + 0.0:g}"


def _at(point: Point) -> str:
    return f"({_number(point.real)},{_number(-point.imag)})"


def _size(rect: Rect) -> str:
    return f"minimum width={_number(UNIT * rect.width)}pt, minimum height={_number(UNIT * rect.height)}pt"


def _grey(code: str) -> str:
    return f"black!{round(100 - int(code[1:3], 16) / 2.55)}"


def _pen(pen: Pen, colour: str | None = None) -> str:
    dashes = " ".join(f"{'off' if k % 2 else 'on'} {length:g}pt" for k, length in enumerate(pen.dashes))
    return f"draw={colour or _grey(pen.colour)}, line width={pen.width:g}pt" + (
        dashes and f", dash pattern={dashes}"
    )


def _hue(disease: int | None) -> str:
    return _grey(style.FAINT) if disease is None else f"disease{disease + 1}"


def _comment(text: str) -> str:
    """`^^M` would end a comment, and a letter that TeX lacks is best left out."""
    return "  % " + re.sub(r"[^ -~]", "?", text.replace("→", "->")).replace("^^", "^ ^")


def _node_names(chart: Chart) -> dict[str, str]:
    names: dict[str, str] = {}
    for name in chart.boxes:
        wanted = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")
        names[name] = wanted if wanted and wanted not in names.values() else f"box {len(names) + 1}"
    return names


class _Picture:
    def __init__(self, drawing: Drawing) -> None:
        self.drawing, self.chart = drawing, drawing.chart
        self.names = _node_names(self.chart)
        self.marked = len(self.chart.colours) > 1
        used = changes_among(self.chart.boxes.values(), self.chart.arrows)
        self.changes = [change for change in style.CHANGES if change in used]

    def lines(self) -> Iterator[str]:
        drawing = self.drawing
        yield r"\usetikzlibrary{arrows.meta}"
        for number, name in self.chart.colours.items():
            yield rf"\definecolor{{{_hue(number)}}}{{HTML}}{{{style.colour(number)[1:]}}}" + _comment(
                name or "infection"
            )
        for change in self.changes:
            yield rf"\definecolor{{{change}}}{{HTML}}{{{style.CHANGES[change][1:]}}}"
        yield rf"\begin{{tikzpicture}}[x={UNIT}pt, y={UNIT}pt,"
        yield from (f"  {name}/.style={{{options}}}," for name, options in self._styles())
        yield "]"
        sections = {
            "Populations": self._frames(),
            "Compartments. Move one, and its arrows and their labels follow.": self._boxes(),
            "Flows": (line for k, arrow in enumerate(self.chart.arrows) for line in self._arrow(k, arrow)),
            "Who infects whom": self._contacts(),
            "Title": (self._label("heading", title) for title in [drawing.title] if title),
            "Key": self._key(),
        }
        for heading, section in sections.items():
            if body := list(section):
                yield f"  % {heading}"
                yield from (f"  {line}" for line in body)
        yield r"\end{tikzpicture}"

    def _styles(self) -> Iterator[tuple[str, str]]:
        box, plain = next(iter(self.drawing.boxes.values())), Box("", ())
        words = "inner sep=0pt, align=center, text=black"
        yield "compartment", (
            f"{_pen(style.box_pen(plain))}, fill=white, rounded corners={style.BOX_RADIUS:g}pt, {words},\n"
            f"    {_size(box)}, {_font(style.SYMBOL_SIZE)}"
        )  # fmt: skip
        yield "infected", _pen(style.box_pen(Box("", (), diseases=(0,))))
        yield "symbol", f"{words}, {_font(style.SYMBOL_SIZE)}"
        yield "meaning", f"{words}, {_font(style.CAPTION_SIZE)}"
        yield "arrow", f"-{{Stealth[length=4pt 2.4]}}, rounded corners={CORNER:g}pt"
        yield "flow", f"arrow, {_pen(style.arrow_pen(Arrow(None, None)))}"
        yield "infection", f"arrow, {_pen(style.arrow_pen(Arrow(None, None, 'infection')), '#1')}"
        if any(arrow.is_stem for arrow in self.chart.arrows):
            dot = 2 * UNIT * style.DOT_RADIUS
            yield "junction", f"circle, fill=#1, inner sep=0pt, outer sep=-1pt, minimum size={dot:g}pt"
        yield "event", f"arrow, {_pen(style.arrow_pen(Arrow(None, None, 'event')))}"
        yield "contact", f"arrow, {_pen(style.contact_pen(None), '#1')}"
        yield "rate", f"{words}, {_font(style.LABEL_SIZE)}"
        yield "population", (
            f"{_pen(Pen(style.FRAME_LINE, 0.6))}, fill={_grey(style.FRAME_FILL)},"
            f" rounded corners={style.FRAME_RADIUS:g}pt"
        )  # fmt: skip
        yield "note", f"{words}, {_font(style.KEY_SIZE)}"
        yield "heading", rf"{words}, {_font(style.TITLE_SIZE)}\bfseries"
        for change in self.changes:
            yield change, f"{_pen(style.change_pen(change), change)}, text={change}"

    def _label(self, options: str, label: Label) -> str:
        return rf"\node[{options}] at {_at(label.rect.centre)} {{{_text(label.block)}}};"

    def _frames(self) -> Iterator[str]:
        for frame in self.drawing.frames:
            yield rf"\path[population] {_at(frame.rect.corners[0])} rectangle {_at(frame.rect.corners[2])};"
            if frame.caption:
                yield self._label("note", frame.caption)

    def _boxes(self) -> Iterator[str]:
        for name, rect in self.drawing.boxes.items():
            box, node = self.chart.boxes[name], self.names[name]
            if box.is_junction:
                stem = next(arrow for arrow in self.chart.arrows if arrow.target == name)
                hue = stem.change or (_hue(stem.disease) if stem.kind == "infection" else _grey(style.INK))
                yield rf"\node[junction={hue}] ({node}) at {_at(rect.centre)} {{}};"
                continue
            symbol, caption = box_layout(box, rect, self.marked)
            plain = not caption and not (self.marked and box.diseases)
            yield rf"\node[{self._box_options(box, rect)}]" + _comment(box.tip) * bool(box.meaning)
            yield f"  ({node}) at {_at(rect.centre)} {{{_text(symbol.block) * plain}}};"
            for kind, label in () if plain else (("symbol", symbol), ("meaning", caption)):
                if label:
                    place = self._near(name, label.rect.centre)
                    yield rf"\node[{kind}{_tinged(box.change)}] at {place} {{{_text(label.block)}}};"

    def _box_options(self, box: Box, rect: Rect) -> str:
        options = ["compartment", "infected" * bool(box.diseases), box.change]
        fills = [f"{_hue(d)}!{round(100 * style.tint_strength(d, box.change))}" for d in box.diseases]
        options += [f"fill={fill}" for fill in fills[:1]]
        inside = []
        for (disease, band, centre), fill in zip(style.bands(box, rect), fills, strict=True):
            if band.left > rect.left:
                corners = (_at(corner - rect.centre) for corner in band.corners[::2])
                inside.append(rf"\fill[{fill}] {' rectangle '.join(corners)};")
            if self.marked:
                middle = centre - rect.centre
                shape = "--".join(_at(middle + style.MARK_RADIUS * corner) for corner in style.mark(disease))
                inside.append(
                    rf"\fill[{_hue(disease)}] {shape or f'{_at(middle)} circle ({style.MARK_RADIUS})'};"
                )
        if inside:
            scope = r"\tikzset{sharp corners, shift=(path picture bounding box.center)}"
            options.append("path picture={" + "\n    ".join([scope, *inside]) + "}")
        return ", ".join(filter(None, options))

    def _arrow_style(self, arrow: Arrow) -> str:
        hue = _hue(arrow.disease)
        kind = {"infection": f"infection={hue}", "production": f"contact={hue}"}.get(arrow.kind, arrow.kind)
        return ", ".join(filter(None, (kind, arrow.change, "-" * arrow.is_stem)))

    def _near(self, name: str, point: Point) -> str:
        """A point that moves with a compartment."""
        return _shifted(f"{self.names[name]}.center", point - self.drawing.boxes[name].centre)

    def _points(self, arrow: Arrow, route: Route) -> list[str]:
        source, target = arrow.source or arrow.target, arrow.target or arrow.source
        assert source and target
        start, end = (self.drawing.boxes[name].centre for name in (source, target))
        if (
            source != target
            and len(route.points) == 2
            and abs(((route.points[0] - start) / (end - start)).imag) < 1e-6
        ):
            return [f"({self.names[source]})", f"({self.names[target]})"]
        half = len(route.points) / 2
        return [self._near(source if k < half else target, point) for k, point in enumerate(route.points)]

    def _arrow(self, number: int, arrow: Arrow) -> Iterator[str]:
        route = self.drawing.routes[number]
        first, *rest = self._points(arrow, route)
        steps = [f" -- {point}" for point in rest]
        for spot in dict.fromkeys(s for c, (_, s) in self.drawing.contacts.items() if c.arrow == number):
            steps[spot.segment] += f"\n    coordinate[pos={spot.fraction:g}] ({_spot_name(number, spot)})"
        if label := self.drawing.labels.get(number):
            shift = _at(label.rect.centre - label.spot.on(route)[0])
            options = f"rate{_tinged(arrow.change)}, pos={label.spot.fraction:g}, shift={{{shift}}}"
            steps[label.spot.segment] += f"\n    node[{options}] {{{_text(label.block)}}}"
        yield rf"\draw[{self._arrow_style(arrow)}] {first}{''.join(steps)};" + _comment(arrow.tip) * bool(
            arrow.meaning
        )

    def _contacts(self) -> Iterator[str]:
        for contact, (route, spot) in self.drawing.contacts.items():
            start, first, second, end = route.points
            gap = end - spot.on(self.drawing.routes[contact.arrow])[0]
            yield rf"\draw[contact={_hue(contact.disease)}] {self._near(contact.agent, start)}"
            controls = f"controls +{_at(first - start)} and +{_at(second - end)}"
            yield f"  .. {controls} .. {_shifted(_spot_name(contact.arrow, spot), gap)};"

    def _key(self) -> Iterator[str]:
        """Each entry follows the end of the one before it in its row, however wide LaTeX sets that."""
        end = complex(math.inf, math.inf)
        for item in self.drawing.key:
            rect, swatch = item.label.rect, item.swatch
            start = complex(rect.left, rect.top + item.label.block.baselines[0])
            points = (start, swatch.port(-1), swatch.port(1), swatch.centre)
            follows = abs(start.imag - end.imag) < 1
            text, left, right, centre = (
                _shifted("key entry.base east", p - end) if follows else _at(p) for p in points
            )
            if isinstance(item.sample, Arrow):
                yield rf"\draw[{self._arrow_style(item.sample)}] {left} -- {right};"
            elif item.sample:
                yield rf"\node[{self._box_options(item.sample, swatch)}, {_size(swatch)}] at {centre} {{}};"
            yield rf"\node[note, anchor=base west] (key entry) at {text} {{{_text(item.label.block)}}};"
            end = start + rect.width


def _shifted(anchor: str, by: Point) -> str:
    return f"([shift={{{_at(by)}}}]{anchor})"


def _tinged(change: Change) -> str:
    return f", text={change}" if change else ""


def _spot_name(arrow: int, spot: Spot) -> str:
    return f"flow {arrow + 1} at {round(100 * spot.fraction)}"
