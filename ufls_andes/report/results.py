"""What the public functions return: an assessment with its tables, figures and output folder."""

from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd
from matplotlib.axes import Axes

from ufls_andes.errors import InputError, unknown
from ufls_andes.execution.workers import Workers
from ufls_andes.report import figures, frames, programme, run_figures
from ufls_andes.report.notebook import results_html
from ufls_andes.report.opening import Opened, find_runs, kept, open_row
from ufls_andes.report.overview import Overview
from ufls_andes.report.save import save
from ufls_andes.report.study_figures import STUDY_PLOTS
from ufls_andes.report.summary import summarise
from ufls_andes.report.traces import breakers_frame, check_quantity, traces_frame
from ufls_andes.studies.assessment import Assessment


class Results(Assessment):
    """What `design`, `run` and `validate` return.

    `traces`, `trips` and `plot` open any row of `envelope_runs()` by its `scheme`, `scenario`, `condition` and
    `variant`, and simulate it again if need be. They give ANDES's run where there is one, and else the compiled
    simulator's; `model` asks for another.
    """

    @classmethod
    def of(cls, assessment: Assessment) -> Self:
        return cls(**{field.name: getattr(assessment, field.name) for field in fields(assessment)})

    @cached_property
    def _overview(self) -> Overview:
        return Overview(self)

    def to_frame(self) -> pd.DataFrame:
        """The table of results.csv: the listed scenarios, and their predictions."""
        return frames.results_frame(self)

    def envelope_runs(self) -> pd.DataFrame:
        """The table of envelope.csv: every run of the study."""
        return frames.runs_frame(self.runs, self.study.grid)

    def conditions(self) -> pd.DataFrame:
        """The table of conditions.csv: each operating point, and each scheme's figures in it."""
        return frames.conditions_frame(self._overview)

    def stages(self, scheme: str | None = None) -> pd.DataFrame:
        """A scheme's stages, with the gross and net MW that each arms."""
        return frames.stage_table(frames.find_scheme(self, scheme), self.study.grid)

    def changes(self) -> pd.DataFrame:
        """The table of changes.csv. It has rows only after `fewest-changes`."""
        return programme.changes_frame(self)

    def owners(self) -> pd.DataFrame:
        """The table of owners.csv: each owner's or area's armed share, by condition and stage."""
        return programme.owners_frame(self._overview)

    def traces(
        self,
        scheme: str | None = None,
        scenario: str | None = None,
        model: str | None = None,
        quantity: str = "frequency_hz",
        *,
        condition: str | None = None,
        variant: Any = None,
    ) -> pd.DataFrame:
        """One run, as time by bus: 'frequency_hz', 'voltage_pu' or 'volts_per_hz_pu'; or by unit: 'power_mw'."""
        check_quantity(quantity)
        opened = open_row(self._overview, scheme, scenario, model, condition, variant, quantity == "power_mw")
        return traces_frame(opened, quantity)

    def trips(
        self,
        scheme: str | None = None,
        model: str | None = None,
        *,
        scenario: str | None = None,
        condition: str | None = None,
        variant: Any = None,
    ) -> pd.DataFrame:
        """Every breaker that opened in one run. If none is named, in the listed scenarios and ANDES's replays."""
        runs: list[Opened] = []
        if scenario is None and condition is None and variant is None:
            runs = self._kept(scheme, model)
        runs = runs or [open_row(self._overview, scheme, scenario, model, condition, variant)]
        return breakers_frame(runs, self.study.grid)

    def _kept(self, scheme: str | None, model: str | None) -> list[Opened]:
        rows = find_runs(self._overview, scheme, model=model)
        wanted = model or (rows[0].replay or rows[0].result).model
        chosen = set(rows)
        with_traces = (kept(run) for run in self.predictions + self.runs if run in chosen)
        return [opened for opened in with_traces if opened and opened.result.model == wanted]

    def plot(
        self,
        kind: str = "frequency",
        scheme: str | None = None,
        scenario: str | None = None,
        ax: Axes | None = None,
        *,
        condition: str | None = None,
        variant: Any = None,
        model: str | None = None,
    ) -> Axes:
        """Of one run: 'frequency', 'voltage', 'volts-per-hz' or 'power'. Of the study: 'scenarios', 'comparison',
        'shedding', 'margins' or 'load-shed'. Of a series: 'armed-by-hour', 'margins-by-hour' or 'year'.

        Without `ax`, it opens a pyplot figure.
        """
        if kind in run_figures.RUN_PLOTS:
            opened = open_row(self._overview, scheme, scenario, model, condition, variant, kind == "power")
            return run_figures.RUN_PLOTS[kind](self._overview, opened, ax or figures.pyplot_axis())
        if kind not in STUDY_PLOTS:
            raise InputError(unknown("kind of plot", kind, [*run_figures.RUN_PLOTS, *STUDY_PLOTS]))
        if any(name is not None for name in (scenario, condition, variant, model)):
            raise InputError(f"a '{kind}' plot covers every run, so it takes only a scheme")
        return STUDY_PLOTS[kind](self._overview, ax or figures.pyplot_axis(), scheme)

    def save(self, folder: str | Path) -> None:
        """Write the settings, results and report, as the commands do."""
        with Workers(1) as workers:
            save(self._overview, Path(folder), workers)

    def summary(self) -> str:
        """The verdict in words, with what it does and does not cover."""
        return str(summarise(self._overview))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return results_html(self._overview)
