"""What `event` returns, and the folder that it writes."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ufls_andes.formats.fitted_study import format_fitted
from ufls_andes.formats.output import staged
from ufls_andes.formats.tables.table import write_csv
from ufls_andes.report.event.page import event_html
from ufls_andes.report.event.summary import fit_remarks, has_fitted_study, summarise_event, uncertainty_of
from ufls_andes.report.event.tables import fit_frame, relays_frame, shed_frame
from ufls_andes.report.words import sentence
from ufls_andes.studies.event.fit import Fit
from ufls_andes.studies.event.review import Review
from ufls_andes.version import __version__


@dataclass(frozen=True, eq=False, repr=False)
class EventResults:
    """The assessment of one recorded event."""

    _review: Review
    command: str = ""

    def relays(self) -> pd.DataFrame:
        """As relays.csv: each relay's due time, its trip and the finding."""
        return relays_frame(self._review)

    def shed(self) -> pd.DataFrame:
        """As shed.csv: the MW due, the MW shed and the net relief, by stage and owner."""
        return shed_frame(self._review)

    def fit(self) -> pd.DataFrame:
        """As fit.csv: each fitted key of [grid], with its range. It has no rows if nothing could be fitted."""
        return fit_frame(self._review)

    def summary(self) -> str:
        return str(summarise_event(self._review))

    def save(self, folder: str | Path) -> None:
        """Write the tables, the report and the fitted study, as the command does."""
        review = self._review
        folder = Path(folder)
        with staged(folder, {"ufls_andes": __version__, "command": self.command, "inputs": review.files}) as scratch:
            write_csv(self.relays(), scratch / "relays.csv")
            write_csv(self.shed(), scratch / "shed.csv")
            if review.fit:
                write_csv(self.fit(), scratch / "fit.csv")
                if has_fitted_study(review):
                    (scratch / "fitted.toml").write_text(self._fitted_study(review.fit, folder), encoding="utf-8")
            (scratch / "report.html").write_text(event_html(review, self.command), encoding="utf-8")

    def _fitted_study(self, fit: Fit, folder: Path) -> str:
        review = self._review
        values = dict(self.fit()[["parameter", "value"]].itertuples(index=False))
        if fit.holds_damping:
            del values["load_damping"]
        if fit.load_p:
            values["load_p"] = list(fit.load_p)
        remarks = [
            f"The study '{review.study.name}', with its data fitted to the event at {review.timeline.start}.",
            "The ranges are those of that day's grid. Widen them if other units run, or respond otherwise, at other "
            "times. That of load_damping is in fit.csv.",
            *map(sentence, fit_remarks(review, fit)),
        ]
        return format_fitted(review.study, values, uncertainty_of(fit), remarks, folder)

    def __repr__(self) -> str:
        return self.summary()
