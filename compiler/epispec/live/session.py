"""Follows the spec's files, and keeps the latest of each part of the page."""

import contextlib
import json
import os
import subprocess
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epispec.diagnostics import Error, diagnostics_of, held_notices, listing
from epispec.frontend.lints import warnings_for
from epispec.guard import inputs_read
from epispec.live import sliders
from epispec.live.request import Request
from epispec.model.analyses import Analyses
from epispec.model.sections import QUICK, horizon, standard_plans
from epispec.simulation.pickling import pack
from epispec.views.render.document import Paragraph
from epispec.views.report.page import parts
from epispec.views.report.report import subtitle_of, title_of
from epispec.views.report.section import Section

_POLL = 0.04  # seconds
_LONGEST_WAIT = 20
_UNFINISHED = "The work on this section stopped early. Save the spec to try again, or run epispec report."


class Session:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.stopped = threading.Event()
        self.slider_names: set[str] = set()  # of every version so far, as a page may be behind
        self._files = {Path(request.spec).absolute()}
        self._parts: dict[str, tuple[int, Any]] = {}
        self._revision = 0
        self._news = threading.Condition()
        self._working = threading.Lock()  # the model is replaced while a page may be asking for a run
        self._model: Analyses | None = None
        self._until: float | None = None
        self._worker: subprocess.Popen[bytes] | None = None

    def changes(self, since: int) -> dict[str, Any]:
        """The parts that are newer than a revision, waiting a while if there are none."""
        with self._news:
            self._news.wait_for(lambda: self._revision != since, _LONGEST_WAIT)
            newer = {key: part for key, (revision, part) in self._parts.items() if revision > since}
            # After a new model the page greys every section, so none that is older may follow it.
            fresh = self._parts.get("model", (0, None))[0]
            current = {
                key: part for key, part in newer.items() if key == "problems" or self._parts[key][0] >= fresh
            }
            return {"revision": self._revision, "changes": current}

    def run(self, values: Mapping[str, float]) -> dict[str, Any]:
        with self._working, held_notices():
            if self._model is None:
                return {"summary": "", "columns": [], "commands": []}
            if self._until is None:
                with contextlib.suppress(Error):
                    self._until = horizon(self._model, self.request.until)
            commands = self.request.commands(values, self._until)
            return {**sliders.answer(self._model, self._until, values), "commands": commands}

    def follow(self) -> None:
        """Redraw after each save, until `stopped` is set."""
        drawn = before = None
        try:
            while not self.stopped.wait(_POLL):
                now = self._stamps()
                # Editors save in several steps, so wait until two looks agree.
                if now == before and not now.items() <= (drawn or {}).items():
                    self._redraw()
                    drawn = self._stamps() | now
                before = now
        finally:
            self._stop_worker()

    def _stamps(self) -> dict[Path, object]:
        stamps: dict[Path, object] = {}
        for path in self._files:
            try:
                status = path.stat()
                stamps[path] = (status.st_mtime_ns, status.st_size, status.st_ino)
            except (OSError, ValueError):
                stamps[path] = None
        return stamps

    def _publish(self, changed: Mapping[str, Any]) -> None:
        with self._news:
            self._revision += 1
            self._parts |= {key: (self._revision, part) for key, part in changed.items()}
            self._news.notify_all()

    def _redraw(self) -> None:
        try:
            version = self.request.load()
            if self.request.until is not None:
                version.duration(self.request.until, "--until")
            slips = listing(warnings_for(version))
        except Exception as error:
            self._files |= inputs_read()
            self._publish({"problems": {"text": listing(diagnostics_of(error)), "failed": True}})
            return
        self._stop_worker()
        self._files |= inputs_read()
        model, system = Analyses(version), version.system
        heading = {"title": title_of(system), "subtitle": subtitle_of(system, version.settings)}
        # The lock keeps the sliders' first run waiting, so that the page itself comes first.
        with self._working:
            self._model, self._until = model, None
            problems = {"text": slips, "failed": False}
            movable = sliders.sliders(system)
            self.slider_names = self.slider_names | {slider["name"] for slider in movable}
            self._publish({"problems": problems, "model": {**heading, "sliders": movable}})
            for plan in standard_plans():
                if plan.key in QUICK:
                    self._publish({plan.key: parts(plan.carried_out(model))})
            job = pack((version, self.request.until))
        self._start_worker(job)

    def _start_worker(self, job: bytes) -> None:
        command = [sys.executable, "-P", "-m", "epispec.live.worker"]
        pipe = subprocess.PIPE
        worker = self._worker = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        if hasattr(os, "setpriority"):  # set from here, so that even its imports give way to the page
            with contextlib.suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, worker.pid, 10)
        threading.Thread(target=self._relay, args=[worker, job], daemon=True).start()

    def _relay(self, worker: subprocess.Popen[bytes], job: bytes) -> None:
        waiting = {plan.key for plan in standard_plans() if plan.key not in QUICK}
        with contextlib.suppress(OSError, ValueError), worker:
            assert worker.stdin and worker.stdout
            worker.stdin.write(job)
            worker.stdin.close()
            for line in filter(bytes.strip, worker.stdout):
                made = json.loads(line)
                waiting -= made.keys()
                self._publish_from(worker, made)
        unfinished = parts(Section([Paragraph(_UNFINISHED)], applies=False))
        self._publish_from(worker, dict.fromkeys(waiting, unfinished))

    def _publish_from(self, worker: subprocess.Popen[bytes], changed: Mapping[str, Any]) -> None:
        with self._news:
            if changed and worker is self._worker:
                self._publish(changed)

    def _stop_worker(self) -> None:
        with self._news:
            worker, self._worker = self._worker, None
        if worker:
            worker.kill()
