"""What the public functions return: an assessment with its tables, figures and output folder."""

from dataclasses import fields
from pathlib import Path
from typing import Self

import pandas as pd
from matplotlib.axes import Axes

from ufls_andes.report import figures, frames, programme
from ufls_andes.report.envelope_figures import PLOTS
from ufls_andes.report.envelope_runs import charted, conditions_frame, envelope_of
from ufls_andes.report.notebook import results_html
from ufls_andes.report.save import save
from ufls_andes.report.summary import summary
from ufls_andes.studies.assessment import Assessment, Model


class Results(Assessment):
    """What `design`, `run` and `validate` return."""

    @classmethod
    def of(cls, assessment: Assessment) -> Self:
        return cls(**{field.name: getattr(assessment, field.name) for field in fields(assessment)})

    def stages(self, scheme: str | None = None) -> pd.DataFrame:
        """A scheme's stages, with the gross and net MW that each arms."""
        return frames.stages(self, scheme)

    def trips(self, scheme: str | None = None, model: Model | None = None) -> pd.DataFrame:
        """Every breaker that opened."""
        return frames.trips(charted(self), scheme, model)

    def changes(self) -> pd.DataFrame:
        """The table of changes.csv. It has rows only after `fewest-changes`."""
        return programme.changes(self)

    def owners(self) -> pd.DataFrame:
        """The table of owners.csv: each owner's or area's armed share, by condition and stage."""
        return programme.owner_shares(self)

    def traces(
        self,
        scheme: str | None = None,
        scenario: str | None = None,
        model: Model | None = None,
        quantity: str = "frequency_hz",
    ) -> pd.DataFrame:
        """One run, as time by bus."""
        return frames.traces(charted(self), scheme, scenario, model, quantity)

    def plot(
        self, kind: str = "frequency", scheme: str | None = None, scenario: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """See `figures.plot`. With an envelope there are also 'margins' and 'load-shed' against imbalance, and for
        a series 'armed-by-hour' and 'margins-by-hour'."""
        return figures.plot(charted(self), kind, scheme, scenario, ax, PLOTS)

    def envelope_runs(self) -> pd.DataFrame:
        """The table of envelope.csv."""
        return envelope_of(self).to_frame()

    def conditions(self) -> pd.DataFrame:
        """The table of conditions.csv: each operating point, and each scheme's figures in it."""
        return conditions_frame(self)

    def save(self, folder: str | Path) -> None:
        """Write the settings, results and report, as the commands do."""
        save(self, Path(folder))

    def summary(self) -> str:
        """The verdict in words, with what it does and does not cover."""
        return summary(self)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return results_html(self)
