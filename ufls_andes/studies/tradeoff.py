"""The paper's schemes under one set of weights after another."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from ufls_andes.errors import raise_all
from ufls_andes.execution.workers import Workers
from ufls_andes.model.study import Study
from ufls_andes.options.design import DesignOptions
from ufls_andes.studies import design
from ufls_andes.studies.generate import with_scenarios

WEIGHT_COLUMNS = ["nadir_weight", "shed_weight", "deviation_weight"]
# From caring little for the load to caring for nothing else, and then the nadir's weight alone.
USUAL_WEIGHTS = (
    *((1.0, shed, 1.0) for shed in (0.2, 0.6, 1.0)),
    *((1.0, 1.0, deviation) for deviation in (0.6, 0.4, 0.3, 0.2, 0.0)),
    *((nadir, 0.2, 1.0) for nadir in (0.5, 0.1, 0.0)),
)


@dataclass(frozen=True, eq=False)
class Tradeoff:
    frame: pd.DataFrame
    """The weights, then the columns of results.csv, for `ideal` and `mean`."""
    own: tuple[float, float, float]
    """The study's own weights."""
    obstacles: tuple[str, ...]
    timed_out: bool

    def worst(self, scheme: str, model: str) -> pd.DataFrame:
        """By weights: the lowest nadir, most load shed and largest deviation over the scenarios."""
        frame = self.frame
        rows = frame[(frame["scheme"] == scheme) & (frame["model"] == model) & ~frame["screened"]]
        figures = rows[["nadir_hz", "tls_percent", "steady_state_deviation_hz"]].astype(float).abs()
        # A run that broke off has no figures, and was the worst.
        return figures.groupby([rows[name] for name in WEIGHT_COLUMNS], sort=False).agg(
            nadir_hz=("nadir_hz", lambda hz: hz.min(skipna=False)),
            tls_percent=("tls_percent", lambda percent: percent.max(skipna=False)),
            deviation_hz=("steady_state_deviation_hz", lambda hz: hz.max(skipna=False)),
        )


def tradeoff(
    study: Study, workers: Workers, weights: Iterable[Sequence[float | str]] = (), andes: bool = False
) -> Tradeoff:
    """Without `weights`, the study's own and the usual ones. With `andes`, every scheme is simulated too."""
    given = [DesignOptions.parse({"weights": triple}, "--weights").weights for triple in weights]
    raise_all("--weights: the three cannot all be zero" for triple in given if not any(triple))
    study = with_scenarios(study.without_envelope(), workers)
    frames, timed_out = [], False
    obstacles: list[str] = []
    for triple in dict.fromkeys(given or (study.design.weights, *USUAL_WEIGHTS)):
        options = study.design.model_copy(update={"weights": triple, "objective": "frequency"})
        results = (design.run if andes else design.design)(replace(study, design=options), workers, ["ideal", "mean"])
        frame = results.to_frame()
        frames.append(frame.assign(**dict(zip(WEIGHT_COLUMNS, triple, strict=True)))[[*WEIGHT_COLUMNS, *frame]])
        obstacles += results.obstacles
        timed_out |= any(solve.timed_out for solve in results.solves)
    return Tradeoff(
        pd.concat(frames, ignore_index=True), study.design.weights, tuple(dict.fromkeys(obstacles)), timed_out
    )
