"""Every chart takes a journal's options, and its file is what a journal asks for."""

import base64
import datetime
import io
import itertools
import pickle
import re
import shutil
import subprocess

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from PIL import Image

import epispec
from epispec.cli.plotting import Figure
from epispec.diagnostics import held_notices
from epispec.model.reports import Reports
from epispec.result import Plottable
from epispec.simulation.tabular import Tabular
from epispec.system.calendar import Calendar
from epispec.views.charts.time_axis import mark_dates
from epispec.views.render.figure_options import KEYWORDS
from epispec.views.render.figures import new_figure
from epispec.views.report.page import parts
from epispec.views.report.report import Report
from epispec.views.report.section import Section
from tests.released import surface
from tests.support import SIR, run_cli
from tests.views.charts.gallery import CHARTS, chart, plottable
from tests.views.test_links import descendants, modules

LABEL = r"Cost in $, or \$ 5% of $x_1$"


def shown_texts(figure):
    """Each text that is drawn, with its box."""
    seen, draw = [], Text.draw

    def recorded(text, renderer):
        if text.get_visible() and text.get_text().strip():
            seen.append((text, text.get_window_extent(renderer)))
        draw(text, renderer)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", recorded)
        figure.set_layout_engine(None)
        FigureCanvasAgg(figure).draw()
    return list(dict(seen).items())


def test_the_gallery_has_every_result_that_can_be_plotted():
    modules("epispec")
    kinds = {kind for kind in descendants(Plottable) if kind.__module__.startswith("epispec.")}
    assert {type(plottable(name)) for name in CHARTS} == kinds - {Tabular}


@pytest.mark.parametrize("name", [name for name in CHARTS if name not in ("run", "bands")])  # as random runs
def test_every_chart_in_one_grey_column(name):
    end = {"phase": 1100, "sensitivity": 2}.get(name, 99)
    with held_notices():  # that the label and the limits suit only some panels
        figure = chart(
            name, size="85mm", font_size=7, greyscale=True, letters="(a)", xlabel=LABEL, xlim=f"..{end}"
        )
    assert figure.get_figwidth() == pytest.approx(85 / 25.4) and figure.panels[0].get_xlim()[1] == end
    texts = shown_texts(figure)
    words = [text.get_text().replace("\n", " ") for text, _ in texts]
    assert LABEL.replace("$", r"\$") in words
    assert {f"({letter})" for letter in "abcdefgh"[: len(figure.panels)]} <= set(words)
    assert {text.get_fontsize() for text, _ in texts} == {7}
    page = figure.bbox.padded(0.5)
    assert not [text for text, box in texts if not (page.contains(*box.min) and page.contains(*box.max))]
    pairs = itertools.combinations(texts, 2)
    assert not [(a, b) for (a, one), (b, other) in pairs if one.padded(-1).overlaps(other.padded(-1))]
    assert not [axes for axes in figure.axes if axes.get_legend()] and len(figure.legends) <= 1
    for legend in figure.legends:
        assert legend.get_window_extent().y1 < min(axes.bbox.y0 for axes in figure.axes)
    dots = np.asarray(figure.canvas.buffer_rgba())[..., :3]
    assert not np.ptp(dots, axis=2).any()


@pytest.mark.parametrize("name", ["noise", "control"])
def test_large_text_stays_on_a_narrow_page(name):
    figure = chart(name, size="85mm", font_size=12, letters="A")
    page = figure.bbox.padded(0.5)
    assert all(page.contains(*box.min) and page.contains(*box.max) for _, box in shown_texts(figure))


def test_every_command_that_draws_has_every_option():
    assert tuple(Figure.__annotations__) == KEYWORDS
    drawing = [names for one in surface.commands().values() if "plot" in (names := {x.name for x in one})]
    assert len(drawing) >= 9 and all(names >= set(KEYWORDS) for names in drawing)


def test_a_tiff_from_the_command_line(tmp_path):
    line = ["sensitivity", "sir", "--plot", tmp_path / "a.tif", "--size", "8.5 x 6 cm", "--dpi", "150"]
    assert run_cli(*line).status == 0
    with Image.open(tmp_path / "a.tif") as picture:
        assert (picture.size, picture.mode) == ((502, 354), "RGB")  # 501.97 and 354.33
        assert (picture.info["dpi"], picture.info["compression"]) == ((150, 150), "tiff_lzw")


def test_the_sizes_of_files(tmp_path):
    figure = chart("run", tmp_path / "a.pdf", size=("3in", "50.8 mm"), greyscale=True, dpi=50)
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 216 144 ]" in pdf and b"/Type3" not in pdf and b"/FontFile2" in pdf
    pickle.loads(pickle.dumps(figure)).savefig(tmp_path / "a.tiff")
    with Image.open(tmp_path / "a.tiff") as picture:
        assert (picture.size, picture.mode, picture.info["compression"]) == ((150, 100), "L", "tiff_lzw")


def test_eps_shows_bands_as_a_png_does(tmp_path, caplog):
    figure = chart("bands", tmp_path / "a.eps", size="4x3in")
    eps = (tmp_path / "a.eps").read_text("latin-1")
    assert "%%BoundingBox: 0 0 288 216" in eps and "/FontType 42" in eps and "to Type 3" not in eps
    assert "CreationDate" not in eps and "transparency" not in caplog.text
    if not shutil.which("gs"):
        pytest.skip("needs Ghostscript")
    options = "-q -dSAFER -dEPSCrop -sDEVICE=png16m -r200 -o b.png a.eps"
    subprocess.run(["gs", *options.split()], cwd=tmp_path, check=True)
    figure.set_layout_engine(None)  # so that no panel moves
    figure.savefig(tmp_path / "a.png", dpi=200)
    sheer, solid = (
        np.asarray(Image.open(tmp_path / name).convert("RGB"), int) for name in ("a.png", "b.png")
    )
    is_flat = np.ptp(np.lib.stride_tricks.sliding_window_view(sheer.sum(axis=2), (5, 5)), axis=(2, 3)) == 0
    is_tinted = is_flat & (sheer[2:-2, 2:-2].min(axis=2) < 250)
    assert is_tinted.mean() > 0.3
    assert (abs(sheer - solid).max(axis=2)[2:-2, 2:-2][is_tinted] <= 6).mean() > 0.995


def test_the_users_settings_stay_apart(tmp_path):
    run = epispec.parse("start 2020-03-01\n" + SIR).simulate(3)

    def pictures():
        figure = run.plot(tmp_path / "a.svg", size="60mm")
        figure.axes[0].set_ylim(0, 7)  # which makes new ticks as it is drawn
        figure.savefig(png := io.BytesIO(), format="png")
        return (tmp_path / "a.svg").read_bytes(), png.getvalue()

    usual = pictures()
    theirs = {"text.usetex": True, "font.family": "serif", "font.size": 20, "timezone": "Asia/Tokyo"}
    theirs |= {
        "savefig.bbox": "tight",
        "savefig.dpi": 30,
        "savefig.transparent": True,
        "svg.fonttype": "none",
    }
    theirs |= {"axes.grid": True, "ytick.color": "red", "lines.marker": "o", "figure.autolayout": True}
    with matplotlib.rc_context(theirs):
        before = dict(matplotlib.rcParams.copy())
        assert pictures() == usual
        assert dict(matplotlib.rcParams.copy()) == before


def test_labels_and_limits_of_panels():
    figure = chart("panels", xlim="5..", ylim=["auto", (0, 300)], ylabel="People", letters="y")
    assert [axes.get_xlim() for axes in figure.axes] == [(5, 40)] * 3
    assert [axes.get_ylim()[1] == 300 for axes in figure.axes] == [False, True, False]
    assert figure.get_supylabel() == "People"
    assert [axes.texts[0].get_text() for axes in figure.axes] == ["y", "z", "aa"]
    with pytest.warns(epispec.Notice, match="1 of the 2 panels"):
        assert chart("random runs", ylim="0..500").axes[1].get_ylim() == (0, 1)


def test_a_band_that_reaches_0_on_a_logarithmic_axis():
    runs = epispec.parse("compartments: X = 20\nflows: X -> at 1").simulate(
        6, 0.5, stochastic=True, runs=200, seed=1
    )
    figure = runs.plot(columns="X", log=True, ylim=(0.1, 30))
    shown_texts(figure)
    dots = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3]
    # At t = 3, X is 0 in 36% of runs. At t = 1 it is binomial (20, 0.37), and below 1 in 0.01%.
    inside, outside = figure.axes[0].transData.transform([(3, 0.15), (1, 0.5)]).astype(int)
    assert dots[inside[1], inside[0]].min() < 255 == dots[outside[1], outside[0]].min()


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("sensitivity", {"xlim": "-0.1..0.1"}, "bars short"),
        ("run", {"ylabel": r"$\beta$"}, "not as LaTeX"),
        ("panels", {"size": "120mm", "font_size": 20}, "more than a page"),
    ],
)
def test_what_would_spoil_a_figure_draws_a_warning(name, options, said, tmp_path):
    with pytest.warns(epispec.Notice, match=said):
        chart(name, tmp_path / "a.svg", **options)


def test_a_mark_on_a_limit_is_whole_and_a_line_stops_there():
    figure = chart("threshold", ylim="1..")
    shown_texts(figure)
    (axes,), dots = figure.axes, np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)
    below = dots[: int(axes.bbox.y0) - 1]
    mark = int(axes.transData.transform(axes.lines[2].get_xydata()[0])[0])
    assert np.ptp(below[-1, mark]) > 100 and not np.ptp(below[-12:-5], axis=2).any()
    axes.set_ylim(bottom=1.1)
    assert axes.lines[2].get_clip_box().y0 == pytest.approx(axes.bbox.y0)


def test_a_long_name_stays_on_a_low_page():
    figure = chart("panels", size="150x25mm", ylabel=["reported_cases_north"] + [None] * 2, xlabel="")
    assert figure.axes[0].yaxis.label.get_text() == "reported_\ncases_\nnorth"


def test_a_priors_spike_does_not_flatten_the_posterior():
    model = epispec.parse("compartments: X\nparameters: a = 5 ~ loguniform(1e-4, 100)\nflows: -> X at a")
    fit = model.fit({"time": [1], "y": [12]}, {"y": "X"}, loss="poisson", posterior=True, samples=400)
    (axes,) = fit.plot(part="priors").axes
    assert axes.patches[0].get_data().values.max() >= 0.45 * axes.get_ylim()[1]


def test_limits_as_dates():
    run = epispec.parse("start 2020-03-01\n" + SIR).simulate(60)
    assert run.plot(xlim=("2020-03-11", datetime.date(2020, 4, 1))).axes[0].get_xlim() == (10, 31)


def test_long_titles_are_whole():
    meaning = "people who are infected with both diseases and have not yet been treated"
    run = epispec.parse(f'compartments:\n  A = 1 "{meaning}"\n  B\nflows: A -> B at 1').simulate(3)
    assert run.plot(panels=True, size="85mm").axes[0].get_title().replace("\n", " ") == f"$A$: {meaning}"


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"size": 85}, "needs a unit"),
        ({"size": "85px"}, "--size 85mm"),
        ({"size": "85in"}, "1200 mm"),
        ({"size": "25x20mm"}, "a width alone"),
        ({"font_size": float("nan")}, "--font-size 8"),
        ({"dpi": "many"}, "--dpi 600"),
        ({"dpi": 2400, "size": "30x30cm"}, "write --dpi 757"),
        ({"letters": "1"}, "--letters A"),
        ({"xlabel": ["a", "b"]}, "has 1 panel"),
        ({"xlim": "0-10"}, "two dots"),
        ({"xlim": "9..1"}, "below the second"),
        ({"xlim": "50.."}, "both ends"),
        ({"xlim": "2020-01-01.."}, "write numbers"),
        ({"ylim": "0..9", "log": True}, "above 0"),
    ],
)
def test_a_bad_value_says_what_to_type(options, said, tmp_path):
    with pytest.raises(epispec.SpecError, match=said):
        chart("run", tmp_path / "a.png", **options)
    assert not list(tmp_path.iterdir())


def test_names_that_would_overlap_are_refused():
    parameters = "\n".join(f"  k_{n} = 1" for n in range(20))
    text = f"compartments:\n  S = 9\n  I = 1\nparameters:\n{parameters}\n"
    text += "flows:\n  I -> S at 1\n  S -> I at I * "
    indices = epispec.parse(text + " * ".join(f"k_{n}" for n in range(20))).sensitivity()
    with pytest.raises(epispec.SpecError, match="doesn't fit"):
        indices.plot(size="85x45mm")  # 20 rows of 8 pt are 56 mm


def test_options_are_checked_before_the_spec_is_read():
    assert "needs a unit" in run_cli("sensitivity", "absent.epi", "--plot", "a.svg", "--size", "85").err
    assert "add --plot FILE" in run_cli("sensitivity", "absent.epi", "--greyscale").err


def test_a_diagram_takes_a_size_and_greyscale(tmp_path):
    diagram = epispec.parse(SIR).diagram()
    diagram.save(tmp_path / "a.tiff", size="3x2in", greyscale=True)
    with Image.open(tmp_path / "a.tiff") as picture:
        assert (picture.size, picture.mode, picture.info["dpi"]) == ((1800, 1200), "L", (600, 600))
        ink = np.asarray(picture) < 200
    rows, columns = (np.flatnonzero(ink.any(axis=axis)) for axis in (1, 0))
    assert np.ptp(columns) > 1600 and abs(rows[0] + rows[-1] - 1200) < 60  # it fills the width, in the middle
    with pytest.warns(epispec.Notice, match="smallest text"):
        diagram.save(tmp_path / "a.svg", size="1in", greyscale=True)
    svg = (tmp_path / "a.svg").read_text("utf-8")
    assert ' width="72pt"' in svg and {len(set(bytes.fromhex(x))) for x in re.findall('"#(.{6})"', svg)} == {
        1
    }
    with pytest.raises(epispec.SpecError, match=r"write a\.pdf"):
        diagram.save(tmp_path / "a.tex", size="1in")


def test_a_documents_figures_take_a_width_greyscale_and_a_format(tmp_path):
    section = Section(plottable("threshold")._document(), diagram=epispec.parse(SIR).diagram())
    Report("", "", (section,)).save(tmp_path / "a.tex", size="3in", greyscale=True, dpi=50, figures="tif")
    for name in ("1-diagram", "2-threshold"):
        assert f"{{a-figures/{name}.pdf}}" in (tmp_path / "a.tex").read_text("utf-8")
        assert b"/MediaBox [ 0 0 216 " in (tmp_path / "a-figures" / f"{name}.pdf").read_bytes()
        with Image.open(tmp_path / "a-figures" / f"{name}.tiff") as picture:
            assert (picture.width, picture.mode) == (150, "L")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("report sir --greyscale", "add --paper"),
        ("report sir --paper --size 85x60mm", "a width alone"),
        ("report sir --paper --figures jpg", "write eps"),
        ("diagram sir --size 85mm", "add -o FILE"),
        ("sensitivity absent.epi --plot a.png --size 30x30cm --dpi 2400", "write --dpi 757"),
    ],
)
def test_a_bad_option_is_refused_before_the_work(line, said, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(Reports, "report")
    assert said in run_cli(*line.split()).err


@pytest.mark.parametrize(
    ("ticks", "labels"),
    [
        ([0, 30, 61], ["15 Nov\n2021", "15 Dec\n", "15 Jan\n2022"]),
        ([16, 78, 106], ["Dec\n2021", "Feb\n2022", "Mar\n"]),
        ([47, 412], ["2022", "2023"]),
        ([0, 0.5, 1], ["00:00\n15 Nov 2021", "12:00\n", "00:00\n16 Nov 2021"]),
    ],
)
def test_a_tick_says_its_own_date(ticks, labels):
    axes = new_figure()[1]
    mark_dates(axes, Calendar(datetime.datetime(2021, 11, 15), "day"))
    assert axes.xaxis.get_major_formatter().format_ticks(ticks) == labels


def test_a_page_has_each_chart_at_a_phones_width_too():
    markup = parts(Section(plottable("threshold")._document(), []))["body"]
    narrow = base64.b64decode(re.search(r'srcset="data:image/svg\+xml;base64,([^"]+)', markup)[1]).decode()
    assert float(re.search(r'width="([\d.]+)pt"', narrow)[1]) * 96 / 72 <= 390 - 2 * 20
