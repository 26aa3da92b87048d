"""The changes to a programme, each owner's share of it, and each owner's work order."""

from collections.abc import Iterator, Sequence

from ufls_andes.model.feeder import Feeder, RelaySetting
from ufls_andes.model.grid import Grid
from ufls_andes.model.scheme import curve_text
from ufls_andes.report.charts import Charts
from ufls_andes.report.overview import Overview
from ufls_andes.report.page import Section, section
from ufls_andes.report.programme import Change, changes_by_owner, has_owners, owners_frame, stage_changes
from ufls_andes.report.tables import Cell, Row, Table, bus_and_id, delay_words, details_words
from ufls_andes.report.words import figure, hertz

_MOST_OWNER_CONDITIONS = 4
_CHANGE_WORDS = {"armed": "Arm", "disarmed": "Disarm", "set anew": "Change setting"}


def changes_section(overview: Overview, charts: Charts) -> Section | None:
    results = overview.results
    if not results.revised:
        return None
    grid = overview.study.grid
    stages = [
        [
            hertz(stage.setting.threshold_hz),
            delay_words(stage.setting.pickup_s, grid),
            *_armed(stage.before, grid),
            *_armed(stage.after, grid),
        ]
        for stage in stage_changes(results)
    ]
    sides = [heading for side in ("Today", "Revised") for heading in (f"{side}:\nfeeders", "Gross\nMW", "Share\n%")]
    owners: list[Row] = [
        [
            Cell(owner or "All feeders", f"#work-order-{number}"),
            *(str(sum(change.kind == kind for change in changes)) for kind in _CHANGE_WORDS),
        ]
        for number, (owner, changes) in enumerate(changes_by_owner(results).items(), 1)
    ]
    return section(
        "changes",
        "Changes to the programme",
        stages=Table([], ["Threshold\nHz", "Pickup\ns (cycles)", *sides], stages),
        owners=Table(["Work order"], ["Feeders to arm", "To disarm", "To set anew"], owners),
    )


def _armed(feeders: Sequence[Feeder], grid: Grid) -> list[str]:
    if not feeders:
        return ["-"] * 3
    gross_mw = sum(feeder.gross_mw for feeder in feeders)
    return [f"{len(feeders):,}", f"{gross_mw:,.1f}", f"{100 * gross_mw / grid.gross_mw.sum():.1f}"]


def work_orders_section(overview: Overview, charts: Charts) -> Section | None:
    by_owner = changes_by_owner(overview.results)
    if not by_owner:
        return None
    grid = overview.study.grid
    headings = ("Gross\nMW", "Threshold\nHz", "Pickup\ns (cycles)", "Breaker\ns (cycles)")
    orders = {
        owner: Table(
            ["Feeder", "Bus, ID", "To do"], headings, [_order(each, grid) for each in changes], ["Was", "Done"]
        )
        for owner, changes in by_owner.items()
    }
    return section("work-orders", "Work orders", study=overview.study, status=overview.status, orders=orders)


def _order(change: Change, grid: Grid) -> Row:
    feeder = change.feeder
    setting = feeder.setting
    load = grid.loads[grid.load_index[feeder.load]]
    dials = ["-"] * 3
    if setting:
        dials = [hertz(setting.threshold_hz), delay_words(setting.pickup_s, grid), delay_words(setting.breaker_s, grid)]
    was = "not armed"
    if change.was:
        was = ", ".join([f"{hertz(change.was.threshold_hz)} Hz", f"{change.was.pickup_s:g} s", *_blocks(change.was)])
    return [
        Cell(feeder.name, aside=details_words(feeder)),
        Cell(bus_and_id(load, grid), aside=load.idx),
        Cell(_CHANGE_WORDS[change.kind], aside=", ".join(_blocks(setting)) if setting else ""),
        f"{feeder.gross_mw:,.1f}",
        *dials,
        was,
        "\N{BALLOT BOX}",
    ]


def _blocks(setting: RelaySetting) -> Iterator[str]:
    """What else is dialled into the relay."""
    if setting.block_pu:
        yield f"blocked under {setting.block_pu:g} pu"
    if setting.block_export:
        yield "blocked while it exports"
    if setting.rocof_min_hz_per_s:
        yield f"only in a fall of {setting.rocof_min_hz_per_s:g} Hz/s or more"
    if setting.rocof_max_hz_per_s:
        yield f"blocked in a fall of over {setting.rocof_max_hz_per_s:g} Hz/s"
    if setting.curve:
        yield f"inverse-time: {curve_text(setting.curve)}"


def owners_section(overview: Overview, charts: Charts) -> Section | None:
    if not has_owners(overview.results):
        return None
    study = overview.study
    conditions = [condition.name for condition in study.conditions[:_MOST_OWNER_CONDITIONS]]
    shares = owners_frame(overview, conditions)
    if shares.empty:
        return None
    tables = {}
    for scheme, of_scheme in shares.groupby("scheme", sort=False):
        rows: list[Row] = []
        for (condition, owner), by_stage in of_scheme.groupby(["condition", "owner"], sort=False):
            percents = [
                Cell(figure(stage.gross_percent, ".1f"), aside=figure(stage.net_percent, ".1f"))
                for stage in by_stage.itertuples()
            ]
            rows.append([condition, owner, f"{by_stage.demand_mw.iloc[0]:,.0f}", *percents])
        stages = [f"Stage\n{stage}" for stage in dict.fromkeys(of_scheme.stage)]
        tables[scheme] = Table(["Condition", "Of"], ["Demand\nMW", *stages], rows)
    return section(
        "owners",
        "Shares by area" if study.owners.are_areas else "Shares by owner",
        band=study.owners.band,
        shown=len(conditions),
        conditions=len(study.conditions),
        tables=tables,
    )
