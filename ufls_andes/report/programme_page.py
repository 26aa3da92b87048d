"""The report's sections on the changes to a programme, and on its owners."""

from ufls_andes.model.feeder import EXISTING
from ufls_andes.report.page import Section, section
from ufls_andes.report.programme import before_and_after, changes, has_owners, owner_shares
from ufls_andes.studies.assessment import Assessment

MOST_CONDITIONS = 8


def changes_section(results: Assessment) -> Section | None:
    if not results.revised or not results.envelope:
        return None
    grid = results.study.grid
    return section(
        "changes",
        "Changes to the programme",
        grid=grid,
        stages=before_and_after(results),
        outcomes={"Before": results.envelope.outcomes[EXISTING], "After": results.envelope.outcomes["robust"]},
        changes=[(row, grid.loads[grid.load_index[row["load"]]]) for row in changes(results).to_dict("records")],
    )


def owners_section(results: Assessment) -> Section | None:
    if not has_owners(results) or (shares := owner_shares(results)).empty:
        return None
    conditions = list(dict.fromkeys(shares.condition))
    shown = shares[shares.condition.isin(conditions[:MOST_CONDITIONS])]
    return section(
        "owners",
        "Shares by area" if results.study.owners.are_areas else "Shares by owner",
        band=results.study.owners.band,
        conditions=conditions,
        shown=MOST_CONDITIONS,
        schemes=[
            (name, list(dict.fromkeys(own.stage)), list(own.groupby(["condition", "owner"], sort=False)))
            for name, own in shown.groupby("scheme", sort=False)
        ],
    )
