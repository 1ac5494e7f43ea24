"""Text in other scripts. No test depends on the computer's fonts: each says which are installed."""

import io
import re
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.text import Text
from PIL import Image

import epispec
from epispec.views.diagram.typeset import block, tidy, width, words, wrapped
from epispec.views.render import figure_letters, html, typefaces
from epispec.views.render.figures import plain_label
from epispec.views.render.lettering import lacking, legible, one_notice
from tests.support import run_cli
from tests.views.diagram.measure import SVG
from tests.views.diagram.test_formats import compiled, needs_latex, needs_poppler, pdf_text

SPEC = """model "{title}"
population N:
  S = 990 "{meaning}"
  I = 10 "infectious"
parameters:
  beta = 0.5 in 0.3..0.8 "{meaning}"
  {name} = 0.25
flows:
  S -> I at beta * I / N
  I -> S at {name}
"""
ARABIC = "معرض للإصابة"
needs_layout = pytest.mark.skipif(not typefaces.LAYS_OUT, reason="this matplotlib lays out no Arabic")


def model(meaning="", title="", name="gamma"):
    return epispec.parse(SPEC.format(meaning=meaning, title=title, name=name))


@pytest.fixture(autouse=True)
def fonts(monkeypatch):
    files = []
    monkeypatch.setattr(typefaces, "installed", lambda: files)
    typefaces.choice.cache_clear()
    yield files
    typefaces.choice.cache_clear()


@pytest.fixture(scope="module")
def squares(tmp_path_factory):
    """A font whose only letters, 易 and 感, are black squares."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in ((0, 800), (1000, 800), (1000, 0)):
        pen.lineTo(corner)
    pen.closePath()
    font = FontBuilder(1000)
    font.setupGlyphOrder([".notdef", "square"])
    font.setupCharacterMap({ord("易"): "square", ord("感"): "square"})
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    font.setupHorizontalMetrics(dict.fromkeys([".notdef", "square"], (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Squares", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path := tmp_path_factory.mktemp("fonts") / "squares.ttf")
    return str(path)


def noticed(work):
    """What it returns, and every warning on the way, matplotlib's too."""
    with warnings.catch_warnings(record=True) as met:
        warnings.simplefilter("always")
        return work(), [str(one.message) for one in met if not issubclass(one.category, DeprecationWarning)]


def labels(chart):
    return {text.get_text() for text in chart.findobj(Text) if text.get_visible()}


def has_square(png, side=20):
    black = np.asarray(Image.open(io.BytesIO(png)).convert("L")) < 110
    sums = black.cumsum(0).cumsum(1)
    within = sums[side:, side:] - sums[:-side, side:] - sums[side:, :-side] + sums[:-side, :-side]
    return bool((within == side**2).any())


@pytest.mark.parametrize("text", ["易感者", "संक्रमित", "ผู้ป่วย", "ያገገሙ", "HIV 感染", "🇰🇪", "👩‍⚕️", "\ue000"])
def test_what_no_font_has_is_lacking(text):
    assert set(lacking(text, "picture")) == {letter for letter in text if not letter.isascii()}


@pytest.mark.parametrize("text", ["Itô β ≤ 5", "Умершие", "người", "ọ̀rọ̀"])
def test_european_letters_need_neither_a_font_nor_layout(text, monkeypatch):
    monkeypatch.setattr(typefaces, "LAYS_OUT", False)
    assert not lacking(text, "picture")


def test_an_older_matplotlib_draws_no_arabic_or_hebrew(monkeypatch):
    monkeypatch.setattr(typefaces, "LAYS_OUT", False)
    chart, (notice,) = noticed(lambda: model(ARABIC).simulate(5).plot(xlabel="ימים (d)"))
    assert {"$S$", "?1 (d)"} <= labels(chart) and "upgrade matplotlib" in notice


def test_marks_tell_texts_apart_and_join_no_number():
    def work():
        with one_notice():
            return [legible(text) for text in ("S[儿童]", "成人 5", "儿童5")]

    shown, (notice,) = noticed(work)
    assert shown == ["S[?1]", "?2 5", "?1 5"]
    assert "?1 stands for '儿童' and ?2 stands for '成人'" in notice


def test_a_chart_falls_back_on_symbols_and_marks_with_one_notice(tmp_path):
    sweep = model("易感者", name="恢复").sweep(["beta:2", "恢复=0.1,0.2"], of="R0")
    chart, (notice,) = noticed(lambda: sweep.plot(tmp_path / "sweep.pdf", ylabel="人数"))
    assert {r"$\beta$", "?1 = 0.1", "?2"} <= labels(chart)
    assert (
        "'易感者' is left out" in notice and "?1 stands for '恢复'" in notice and "install a font" in notice
    )


def test_names_down_an_axis_keep_their_marks_when_saved(tmp_path):
    chart, (_,) = noticed(lambda: model(name="恢复").sensitivity().plot(tmp_path / "bars.svg"))
    assert {label.get_text() for label in chart.axes[0].get_yticklabels()} == {r"$\beta$", "?1"}


def test_names_beside_points_get_marks_too():
    spec = SPEC.format(meaning="", title="", name="gamma") + "variant 封城:\n  set beta = 0.3\n"
    ranked = epispec.parse(spec).compare(["封城"], cost="integral(1 / beta)", harm="final(I)", until=5)
    chart, (notice,) = noticed(ranked.ranking.plot)
    assert "?1 stands for '封城'" in notice and any(label.startswith("?1") for label in labels(chart))


def test_an_installed_font_draws_a_chart_and_a_diagram(fonts, squares, tmp_path):
    fonts.append(squares)
    chart, notices = noticed(lambda: model("易感").simulate(5).plot(tmp_path / "run.png"))
    assert not notices and "S: 易感" in labels(chart) and has_square((tmp_path / "run.png").read_bytes())
    png, notices = noticed(model("易感").diagram().to_png)
    assert not notices and has_square(png)


def test_a_diagram_without_the_font_is_the_one_without_that_text():
    png, (notice,) = noticed(model("易感者", "疟疾").diagram().to_png)
    plain = model().diagram().to_png()
    assert np.array_equal(*(np.asarray(Image.open(io.BytesIO(one))) for one in (png, plain)))
    assert "W700" in notice and not has_square(png)


def test_svg_leaves_a_whole_phrase_to_its_viewer():
    svg, notices = noticed(model(title=f"{ARABIC} HIV").diagram().to_svg)
    (shown,) = [text for text in ElementTree.fromstring(svg).iter(f"{SVG}text") if text.get("direction")]
    assert not notices and (shown.text, shown.get("direction")) == (f"{ARABIC} HIV", "rtl")


@needs_layout
def test_the_first_hebrew_word_is_drawn_on_the_right():
    """Lamed alone rises above the line, and yod hangs from it."""
    png, notices = noticed(model(title="לללל יייייייי").diagram().to_png)
    ink = np.asarray(Image.open(io.BytesIO(png)).convert("L")) < 128
    top = ink.any(axis=1).argmax()
    assert not notices and np.flatnonzero(ink[top + 2]).min() > np.flatnonzero(ink[top + 15]).min() + 50


@needs_layout
def test_each_line_of_a_label_keeps_its_parts_in_order():
    label = figure_letters.showable(plain_label(ARABIC) + r", $\beta_{1}$ (1/day)")
    assert label == f"\u200e\u2067{ARABIC}\u2069, β₁ (1/day)"
    lines = figure_letters.line_by_line(label.replace(" ", "\n", 1)).split("\n")
    assert lines == ["\u200e\u2067معرض\u2069", "\u200e\u2067للإصابة\u2069, β₁ (1/day)"]


def test_english_words_beside_a_phrase_keep_the_diagram_s_font():
    runs = block((words(f"infected ({ARABIC}), 疟疾 2"),), 10).runs
    assert [run.text for run in runs if run.font is None] == [ARABIC, "疟疾"]


def test_a_chinese_space_is_a_space():
    assert figure_letters.showable("$S$: a\u3000b") == "$S$: a b"


def test_chinese_breaks_between_letters_and_persian_keeps_its_joiner():
    lines = wrapped(words("易感者，尚未接种疫苗"), 10, 40)
    assert ["".join(span.text for span in line) for line in lines] == ["易感者，", "尚未接种", "疫苗"]
    assert width(lines[0], 10) == 40 and tidy("می\u200cشود\u202e") == "می\u200cشود"


def test_a_page_keeps_numbers_out_of_an_arabic_phrase():
    assert html.inline(f"For {ARABIC}, 2 < 3") == f"For <bdi>{ARABIC}</bdi>, 2 &lt; 3"
    assert html.inline(f"{ARABIC} HIV") == f"<bdi>{ARABIC} HIV</bdi>"


def test_latex_has_marks_and_their_key():
    code, (notice,) = noticed(model(name="恢复").equations().to_latex)
    assert (
        code.startswith("% ?1 stands for 恢复\n")
        and code.count(r"\text{{[?1]}}") == 2
        and "pdfLaTeX" in notice
    )


def test_tikz_has_symbols_and_marks():
    code, (_,) = noticed(model(ARABIC, "Модель", "恢复").diagram().to_tikz)
    assert code.isascii() and "U+" not in code and r"\textit{{[?1]}}" in code and "infectious" in code


@needs_latex
@needs_poppler
def test_a_report_compiles_and_warns_once(tmp_path):
    (tmp_path / "m.epi").write_text(SPEC.format(meaning=ARABIC, title="疟疾", name="恢复"), encoding="utf-8")
    done = run_cli("report", tmp_path / "m.epi", "-o", tmp_path / "r.tex")
    assert done.err.count("W700") == 1 and "can't be printed" not in done.out
    code = (tmp_path / "r.tex").read_text(encoding="utf-8")
    key = dict(re.findall(r"(?m)^% (\?\d+) stands for (.*)", code))
    assert set(key.values()) == {ARABIC, "疟疾", "恢复"}
    text = pdf_text(compiled(tmp_path, code))
    assert all(mark in text for mark in key) and "U+" not in text
