"""Each format is read back by a program that is not ours."""

import io
import itertools
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pygraphviz
import pytest
from PIL import Image

import epispec
from tests.support import SIR
from tests.views.diagram.measure import SVG, named
from tests.views.diagram.samples import HOSTILE, HOSTILE_MEANING, HOSTILE_TITLE

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
needs_poppler = pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not installed")


def squeezed(text):
    return "".join(text.split())


def pdf_text(path, *options):
    done = subprocess.run(
        ["pdftotext", *options, path, "-"], capture_output=True, check=True, encoding="utf-8"
    )
    return done.stdout


def compiled(folder, latex):
    assert all(line.isascii() or line.startswith("%") for line in latex.splitlines())
    (folder / "flows.tex").write_text(latex, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "flows.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, errors="replace", timeout=120)
    assert done.returncode == 0, done.stdout[-2000:]
    return folder / "flows.pdf"


def word_places(path):
    found = re.findall(r'xMin="(.*?)" yMin="(.*?)" xMax="(.*?)" yMax="(.*?)">(.*?)<', pdf_text(path, "-bbox"))
    return [(word, complex(float(left), float(top))) for left, top, _, _, word in found]


def test_svg_stands_alone_and_keeps_hostile_text_as_text():
    picture = ElementTree.fromstring(epispec.parse(HOSTILE).diagram().to_svg())
    assert {element.tag.removeprefix(SVG) for element in picture.iter()} == {
        "svg",
        "title",
        "g",
        "path",
        "text",
    }
    attributes = {name for element in picture.iter() for name in element.attrib}
    assert not [name for name in attributes if name in ("id", "style") or "href" in name]
    assert HOSTILE_TITLE in picture.find(f"{SVG}title").text
    written = squeezed("".join(text.text for text in picture.iter(f"{SVG}text")))
    assert squeezed(HOSTILE_TITLE) in written and squeezed(HOSTILE_MEANING) in written


def test_characters_that_xml_forbids_are_left_out():
    spec = 'model "a\u0085b\ufffec\u202ed"\n' + SIR
    assert (
        "a b c d" in ElementTree.fromstring(epispec.parse(spec).diagram().to_svg()).find(f"{SVG}title").text
    )


def test_a_notebook_gets_the_picture():
    model = epispec.parse(SIR)
    assert model._repr_svg_() == model.diagram()._repr_svg_() == model.diagram().to_svg()


def test_the_png_has_ink_wherever_the_svg_has_a_label():
    diagram = epispec.load("ross_macdonald").diagram()
    pixels = np.asarray(Image.open(io.BytesIO(diagram.to_png())).convert("L"))
    left, top, width, _ = map(float, ElementTree.fromstring(diagram.to_svg()).get("viewBox").split())
    scale = pixels.shape[1] / width
    assert scale == pytest.approx(300 / 72, rel=0.01)
    for flow in named(diagram, "flow").values():
        x0, y0, x1, y1 = ((np.array(flow.labels[0]) - [left, top] * 2) * scale).round().astype(int)
        rows, columns = np.nonzero(pixels[y0 - 6 : y1 + 6, x0 - 6 : x1 + 6] < 160)
        assert (np.ptp(columns), np.ptp(rows)) == pytest.approx((x1 - x0, y1 - y0), abs=4)


def test_the_diseases_differ_in_greyscale():
    flows = named(epispec.load("ombaka2016").diagram(), "flow")
    colours = [flows[f"S_H → {name}"].paths[0].get("stroke") for name in ("I_H", "I_T", "I_M")]
    greys = [Image.new("RGB", (1, 1), colour).convert("L").getpixel((0, 0)) for colour in colours]
    assert min(abs(a - b) for a, b in itertools.combinations(greys, 2)) > 50


@needs_poppler
def test_the_pdf_has_real_text(tmp_path):
    epispec.parse(HOSTILE).diagram().save(tmp_path / "flows.PDF")
    text = squeezed(pdf_text(tmp_path / "flows.PDF", "-raw"))
    assert squeezed(HOSTILE_TITLE) in text and "λ[age]" in text


@needs_latex
@needs_poppler
def test_tikz_compiles_and_keeps_hostile_text_as_text(tmp_path):
    text = squeezed(pdf_text(compiled(tmp_path, epispec.parse(HOSTILE).diagram().to_tikz()), "-raw"))
    assert all(
        part in text for part in ("<script>alert(1)</script>", r"\input{x}", r"\input{y}", "100%$5&{a}")
    )


@needs_latex
def test_every_kind_of_mark_compiles_inside_a_paper(tmp_path):
    diagrams = [
        epispec.load("ombaka2016").variant("hiv_only").diagram(changes=True),
        epispec.load("ross_macdonald").variant("immunity+nets").diagram(changes=True, labels="values"),
        epispec.load("age_structured").diagram(expand=True, direction="down"),
    ]
    body = "\n".join(diagram.to_tikz(standalone=False) for diagram in diagrams)
    paper = (
        f"\\documentclass{{article}}\\usepackage{{amsmath,tikz}}\\begin{{document}}\n{body}\\end{{document}}"
    )
    assert compiled(tmp_path, paper).stat().st_size > 10_000


@needs_latex
@needs_poppler
def test_moving_a_tikz_node_moves_the_label_of_its_arrow(tmp_path):
    latex = epispec.parse(SIR.replace("gamma", "g")).diagram().to_tikz()
    moved, count = re.subn(r"\(R\) at \(([\d.]+),", lambda found: f"(R) at ({float(found[1]) + 100},", latex)
    assert count == 1
    before, after = (dict(word_places(compiled(tmp_path, text))) for text in (latex, moved))
    shift = {word: (after[word] - after["S"] - before[word] + before["S"]).real for word in "Rg"}
    assert shift["R"] > 100 and shift["g"] == pytest.approx(shift["R"] / 2, abs=1)


def test_graphviz_reads_the_dot():
    graph = pygraphviz.AGraph(string=epispec.parse(HOSTILE).diagram().to_dot())
    assert {("S", "I"), ("I", "node"), ("node", "graph"), ("I_1", "Größe")} <= set(graph.edges())
    picture = ElementTree.fromstring(graph.draw(format="svg", prog="dot"))
    written = squeezed("".join(text.text or "" for text in picture.iter(f"{SVG}text")))
    assert all(squeezed(part) in written for part in (HOSTILE_TITLE, HOSTILE_MEANING, "λ[age]"))


def test_another_process_writes_the_same_bytes_with_no_programs_or_display(tmp_path):
    script = (
        "import epispec, sys; diagram = epispec.load('okongo_ombaka').diagram(); diagram.save('a.svg');"
        "diagram.save('a.tex'); assert 'matplotlib' not in sys.modules; diagram.save('a.pdf')"
    )
    environment = {**os.environ, "PYTHONHASHSEED": "1", "PATH": "", "DISPLAY": ""}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True, timeout=120)
    diagram = epispec.load("okongo_ombaka").diagram()
    assert (tmp_path / "a.svg").read_bytes() == diagram.to_svg().encode()
    assert (tmp_path / "a.tex").read_bytes() == diagram.to_tikz().encode()
    assert (tmp_path / "a.pdf").read_bytes() == diagram.to_pdf()
