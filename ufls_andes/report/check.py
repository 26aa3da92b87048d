"""What `check` shows of a study's islands."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from ufls_andes.report.naming import island_title
from ufls_andes.report.tables import Table
from ufls_andes.report.words import quoted, span
from ufls_andes.studies.check import MOST_CONDITIONS_TOLD
from ufls_andes.studies.points import IslandPoint

_HEADINGS = ("Ties", "Load\nMW", "Generation\nMW", "Import\n%", "Inertia\nMW s", "Armed\nMW", "Armed\n%")


def islands_table(points: Sequence[IslandPoint]) -> Table:
    """A row for each island and condition. Over many conditions, an island has one row of ranges."""
    conditions = len({point.condition for point in points})
    rows = []
    for island, its_points in _by_island(points).items():
        if conditions > MOST_CONDITIONS_TOLD:
            rows.append([island_title(island), f"{len(its_points):,} of {conditions:,}", *_figures(its_points)])
        else:
            rows += [[island_title(island), point.condition, *_figures([point])] for point in its_points]
    return Table(["Island", "Condition"], _HEADINGS, rows)


def _figures(points: Sequence[IslandPoint]) -> list[str]:
    ranges = [
        span((len(point.ties) for point in points), ",d"),
        span((point.load_mw for point in points), ",.0f"),
        span((point.generation_mw for point in points), ",.0f"),
        span((100 * point.imbalance for point in points), ".1f"),
        span((point.inertia_mws for point in points), ",.0f"),
        span((point.armed_mw for point in points), ",.0f"),
        span((100 * point.share_of_load(point.armed_mw) for point in points), ".1f"),
    ]
    # So that the table fits a terminal.
    return [text.replace(" to ", " to\n") for text in ranges]


def ties_lines(points: Sequence[IslandPoint]) -> Iterator[str]:
    """Each island's ties, once for all the conditions that share them."""
    for island, its_points in _by_island(points).items():
        conditions_by_ties = defaultdict(list)
        for point in its_points:
            conditions_by_ties["; ".join(point.ties)].append(point.condition)
        for ties, conditions in conditions_by_ties.items():
            where = f" in {quoted(conditions)}" if len(conditions_by_ties) > 1 else ""
            if ties:
                yield f"The ties of '{island}'{where}: {ties}."


def _by_island(points: Sequence[IslandPoint]) -> dict[str, list[IslandPoint]]:
    by_island = defaultdict(list)
    for point in points:
        by_island[point.island].append(point)
    return by_island
