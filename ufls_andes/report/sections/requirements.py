"""The section that an auditor starts from: each requirement of the standard in each island, with its worst run."""

from dataclasses import dataclass

from ufls_andes.model.standard import Standard
from ufls_andes.report.charts import Charts
from ufls_andes.report.naming import cause, island_title, margin, reached, standard_name
from ufls_andes.report.overview import Overview, Standing
from ufls_andes.report.page import Section, section
from ufls_andes.report.tables import Cell, Row, Table, verdict_badge
from ufls_andes.runs.table import Run, Runs
from ufls_andes.standards.criteria import LOWEST_FINAL_PU, Criterion, Kind
from ufls_andes.standards.review import requirement_numbers
from ufls_andes.standards.verdict import Status


@dataclass
class Requirement:
    """One requirement over a set of runs."""

    number: str
    text: str
    runs: int
    met: int = 0
    missed: int = 0
    worst: tuple[Run, Criterion] | None = None

    def add(self, run: Run, criterion: Criterion) -> None:
        """A run that broke off can miss a requirement, but never meets one. One with no verdict does neither."""
        if criterion.margin < 0:
            self.missed += run.status == "fail"
        else:
            self.met += run.result.metrics is not None and run.status != "inconclusive"
        if self.worst is None or _closeness(criterion) < _closeness(self.worst[1]):
            self.worst = run, criterion

    @property
    def status(self) -> Status:
        if self.missed:
            return "fail"
        return "pass" if self.met == self.runs > 0 else "inconclusive"


def _closeness(criterion: Criterion) -> tuple[float, float]:
    # Runs that never reach a V/Hz limit have equal margins.
    return criterion.margin, -criterion.reached


def requirements(standard: Standard, runs: Runs) -> list[Requirement]:
    """`runs` are all that must meet them. A screened loss meets none."""
    numbers = requirement_numbers(standard)
    texts: dict[tuple[Kind, float, float], str] = {
        ("under-frequency", 0, 0): "Frequency stays above the lower curve",
        ("over-frequency", 0, 0): "Frequency stays under the upper curve",
        ("band", 0, 0): "Frequency ends between {:g} and {:g} Hz".format(*standard.band_hz),
    }
    for limit in standard.volts_per_hz:
        texts["volts-per-hz", limit.pu, limit.seconds] = (
            f"V/Hz exceeds {limit.pu:.2f} pu for {limit.seconds:g} s at most"
        )
    texts["voltage", 0, 0] = f"Load voltages end above {LOWEST_FINAL_PU:g} pu, where the load models hold"

    rows = {key: Requirement(numbers.get(key[0], ""), text, len(runs)) for key, text in texts.items()}
    for run in runs.judged:
        for criterion in run.result.verdict.criteria:
            if criterion.kind == "volts-per-hz":
                rows[criterion.kind, criterion.limit, criterion.allowed_s].add(run, criterion)
            else:
                rows[criterion.kind, 0, 0].add(run, criterion)
    return list(rows.values())


def requirements_section(overview: Overview, charts: Charts) -> Section | None:
    standings = [standing for standing in overview.leading if standing.runs.on_given_data]
    if not standings:
        return None
    schemes = [
        {
            "standing": standing,
            "badge": verdict_badge(standing),
            "tables": _by_island(standing, charts),
            "incomplete": sum(not run.result.metrics or run.status == "inconclusive" for run in standing.judged),
            "waiting": len(standing.screened.where(lambda run: not run.accepted)),
            "folded": standing is not overview.lead and not overview.results.also_judged,
        }
        for standing in standings
    ]
    return section("requirements", "Requirements", standard=standard_name(overview.study.standard), schemes=schemes)


def _by_island(standing: Standing, charts: Charts) -> dict[str, Table]:
    standard = standing.results.study.standard
    by_island = standing.runs.on_given_data.by(lambda run: run.contingency.island)
    is_numbered = bool(requirement_numbers(standard))
    tables = {}
    for island in sorted(by_island, key=bool):
        has_waiting = any(not run.accepted for run in by_island[island].screened)
        rows = [_row(each, standing, has_waiting, charts) for each in requirements(standard, by_island[island].judged)]
        rows += _incomplete(by_island[island].judged, charts)
        tables[island_title(island)] = Table(
            ["No.", "Requirement", "Verdict"] if is_numbered else ["Requirement", "Verdict"],
            ["Runs that\nmeet it", "Reached", "Margin"],
            rows if is_numbered else [row[1:] for row in rows],
            remarks=["Worst run"],
        )
    return tables


def _incomplete(runs: Runs, charts: Charts) -> list[Row]:
    """A run that breaks off or has no verdict meets none of the requirements, so it gets a row to say why."""
    incomplete = runs.where(lambda run: not run.result.metrics or run.status == "inconclusive").worst_first()
    if not incomplete:
        return []
    worst = incomplete[0]
    badge = Cell(worst.status, tone=worst.status, is_badge=True)
    complete = f"{len(runs) - len(incomplete):,} of {len(runs):,}"
    text = Cell("Every run ends with a result", aside=f"In the worst, {cause(worst)}")
    return [["", text, badge, complete, "-", "-", charts.named(worst)]]


def _row(requirement: Requirement, standing: Standing, has_waiting: bool, charts: Charts) -> Row:
    """A screened loss that is not accepted leaves every requirement of its island open."""
    status: str = requirement.status
    if standing.status == "unconfirmed":
        status = "unconfirmed"
    elif status == "pass" and has_waiting:
        status = "inconclusive"
    row: list[str | Cell] = [requirement.number, requirement.text, Cell(status, tone=status, is_badge=True)]
    row.append(f"{requirement.met:,} of {requirement.runs:,}")
    if requirement.worst is None:
        return [*row, "-", "-", "No run shows it."]
    run, criterion = requirement.worst
    shortfall = Cell(margin(criterion), tone="fail" if criterion.margin < 0 else "")
    where = f"bus {criterion.bus}, {criterion.time_s:.1f} s"
    return [*row, Cell(reached(criterion), aside=where), shortfall, charts.named(run)]
