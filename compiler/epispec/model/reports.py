"""The whole analysis at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from epispec.model.analyses import Analyses

if TYPE_CHECKING:
    from epispec.views.report.report import Report


class Reports(Analyses):
    def report(
        self,
        *,
        until: float | str | None = None,
        control: Mapping[str, Any] | None = None,
        compare: Mapping[str, Any] | None = None,
        paper: bool = False,
        progress: Callable[[str, float], None] | None = None,
    ) -> Report:
        """Every analysis that applies, with the findings first. `.save(path)` writes HTML or LaTeX.

        `until` is the length of the runs; by default, long enough for the infection to settle.
        `control` and `compare` hold the arguments of those methods, and each adds its section.
        With `paper` it is the mathematical sections of a manuscript, which `.save` writes as LaTeX.
        """
        from epispec.model import sections
        from epispec.views.render.lettering import one_notice
        from epispec.views.report.report import Report, subtitle_of, title_of

        if until is not None or control or compare:
            until = sections.horizon(self, until)
        # What was asked for by name is done first, and a fault in it is the caller's to see.
        asked = []
        shared: dict[str, Any] = {"until": until, "progress": progress}
        if control is not None:
            asked.append(
                sections.plan_of("control", "Optimal control", self.control(**{**shared, **control}))
            )
        if compare is not None:
            asked.append(sections.plan_of("compare", "Comparison", self.compare(**{**shared, **compare})))
        standard, notation = sections.standard_plans(until), None
        if paper:
            from epispec.model.manuscript import Manuscript, with_reason

            draft = Manuscript(self)
            standard, notation = draft.plans(until), draft.notation
        plans = [*standard, *asked]
        done = []
        with one_notice() as losses:
            for count, plan in enumerate(plans):
                if progress:
                    progress(plan.title, count / len(plans))
                section = plan.carried_out(self)
                done.append(with_reason(section) if paper else section)
        subtitle = subtitle_of(self._system, self._version.settings)
        return Report(title_of(self._system), subtitle, tuple(done), notation, losses.marks)
