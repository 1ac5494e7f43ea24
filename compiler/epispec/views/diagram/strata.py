"""The strata of a model whose indices are written out: copies of one pattern, to be drawn alike."""

from dataclasses import replace

from epispec.graphs import grouped
from epispec.names import split_element
from epispec.views.diagram.chart import Chart

Levels = tuple[str, ...]


def strata(chart: Chart) -> list[list[list[str]]]:
    """For each population whose compartments all share an index, the names at each of its levels.

    Matching compartments have the same position in each list.
    """
    families = grouped(chart.boxes, lambda name: split_element(chart.boxes[name].group or "")[0])
    return [layers for names in families.values() if (layers := _layers(chart, names))]


def _layers(chart: Chart, names: list[str]) -> list[list[str]]:
    elements = grouped(map(split_element, names), lambda element: element[0])
    axes = {
        stem: [tuple(dict.fromkeys(axis)) for axis in zip(*(levels for _, levels in every), strict=False)]
        for stem, every in elements.items()
    }
    first, *others = axes.values()
    shared = [
        axis for axis in first if others and all(own.count(axis) >= first.count(axis) for own in others)
    ]
    layers: dict[Levels, list[str]] = {}
    groups = list(dict.fromkeys(chart.boxes[name].group for name in names))
    for name in sorted(names, key=lambda name: groups.index(chart.boxes[name].group)):
        stem, levels = split_element(name)
        layers.setdefault(tuple(levels[k] for k in _positions(shared, axes[stem])), []).append(name)
    alike = len({len(layer) for layer in layers.values()}) == 1
    return list(layers.values()) if len(layers) > 1 and alike else []


def _positions(shared: list[Levels], own: list[Levels]) -> list[int]:
    """Where each shared index stands among a name's own. Indices with the same levels are taken in order."""
    return [
        [k for k, other in enumerate(own) if other == axis][shared[:n].count(axis)]
        for n, axis in enumerate(shared)
    ]


def pattern(chart: Chart, layer: list[str]) -> Chart:
    """The chart of one stratum, pinned wherever the spec's layout pins a name that it holds once."""
    stems = [split_element(name)[0] for name in layer]
    return replace(
        chart,
        boxes={name: chart.boxes[name] for name in layer},
        arrows=tuple(arrow for arrow in chart.arrows if {arrow.source, arrow.target} <= {*layer, None}),
        contacts=(),
        groups={},
        pins={
            name: chart.pins[stem]
            for name, stem in zip(layer, stems, strict=True)
            if stem in chart.pins and stems.count(stem) == 1
        },
    )
