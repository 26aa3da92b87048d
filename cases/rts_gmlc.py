"""Write a study of RTS-GMLC's solved hours, from the files of https://github.com/GridMod/RTS-GMLC.

    python cases/rts_gmlc.py RTS-GMLC -o rts --hours 1-168
    python cases/rts_gmlc.py RTS-GMLC -o rts-year --year

The folder must hold, at any depth: RTS_GMLC.m, gen.csv, DAY_AHEAD_regional_Load.csv, and
PLEXOS_DA_solution_commitment.csv and _generation.csv (of the two such solutions, allTX is taken). The data is
DOE/NREL/ALLIANCE's; what is made from it must credit them, and carry the notice that comes with it.

It has no dynamic models. Each machine gets its published rating and inertia, and typical controls. Wind and solar
plants have no reactive range in the data, so they are constant infeeds. Rooftop solar is DER behind its bus's load.
The DC line is idle. The market's dispatch ignores voltage, so two units that it leaves off run in the hours of high
demand, at their least output.

The market was solved for two weeks of July. With --year, each of the 8,784 hours of 2020 has its own demand, and the
commitment and outputs of the solved hour whose demand in the three regions is nearest, of those that can supply it.
Its wind and sun are that hour's too, whatever its own time of day. Two more units then run in the hours of high demand.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ufls_andes.case.start import power_flow
from ufls_andes.errors import InputError
from ufls_andes.formats.case import read_source
from ufls_andes.model.grid import Case

TYPES = {"CC": "gas", "CT": "gas", "STEAM": "steam", "NUCLEAR": "nuclear", "HYDRO": "hydro", "ROR": "hydro"}
TYPES |= {"SYNC_COND": "condenser"}
BASE_MVA = 100.0
# Each of these buses ends a long spur. Above this demand there, its voltage may collapse unless its own units run.
# It takes less in an hour for which the commitment was not made.
SOLVED_SPUR_MW = {207: 105.0}
YEAR_SPUR_MW = {207: 80.0, 307: 80.0}
# The network's losses stay under this share of the demand.
LOSS_SHARE = 0.04
STUDY = """\
# RTS-GMLC from {first} to {last}, written by cases/rts_gmlc.py. Data: DOE/NREL/ALLIANCE.

[grid]
case = "grid.json"  # the hour of highest demand, with every unit that the series needs
dynamics = "dynamics.csv"
under_excitation_limiter = true  # without one, small units lose their field when shedding raises the voltage

[series]
loads = "loads.csv"
units = "units.csv"

[design]
rocof_supervision = true  # inertia varies so much by the hour that thresholds alone save nothing

[envelope]
losses = {losses}
"""


def find(folder: Path, name: str) -> Path:
    found = sorted(
        folder.rglob(name), key=lambda path: ("allTX" not in path.parts, "SourceData" not in path.parts, path)
    )
    if not found:
        raise InputError(f"{folder}: it holds no {name}")
    return found[0]


def write_study(source: Path, folder: Path, hours: slice = slice(None), losses: int = 20, year: bool = False) -> Path:
    """`hours` picks from the 336 that were solved, or from the whole `year`. Returns the study file."""
    network = read_source(find(source, "RTS_GMLC.m")).case.tables
    data = pd.read_csv(find(source, "gen.csv"), index_col="GEN UID")
    committed, output_mw = (
        pd.read_csv(find(source, f"PLEXOS_DA_solution_{kind}.csv"), index_col="time", parse_dates=True)
        for kind in ("commitment", "generation")
    )
    regional_mw = _regional_mw(find(source, "DAY_AHEAD_regional_Load.csv"))
    every_time = regional_mw.index if year else output_mw.index
    times = every_time[hours]
    if times.empty:
        raise InputError(f"there are no such hours; the data has hours 1 to {len(every_time):,}")
    kind = data["Unit Type"][output_mw.columns]
    most_mw = output_mw.mask((committed > 0) & kind.isin(TYPES), data["PMax MW"][output_mw.columns], axis=1)
    solved = _most_similar(regional_mw, times, most_mw.sum(axis=1)) if year else times
    committed = committed.loc[solved].set_axis(times)
    output_mw = output_mw.loc[solved].set_axis(times)
    running = (committed > 0) & (kind.isin(TYPES) | (output_mw > 0))
    loads = [row for row in network["PQ"] if row["p0"] > 0]
    demand_mw = _demand_mw(regional_mw.loc[times], loads)
    spur_mw = YEAR_SPUR_MW if year else SOLVED_SPUR_MW
    for unit, bus in data["Bus ID"][data["Bus ID"].isin(spur_mw)].items():
        must_run = (demand_mw[bus] > spur_mw[bus]) & ~running[unit]
        running.loc[must_run, unit] = True
        output_mw.loc[must_run, unit] = data["PMin MW"][unit]
    # A condenser gives no energy, so the market never commits it. It runs all the time, and needs no rows.
    condensers = kind.index[kind == "SYNC_COND"]
    dispatch_mw = output_mw.where(running).loc[:, running.any() & ~kind.isin(["RTPV", "SYNC_COND"])]

    der_mw = output_mw.loc[:, kind == "RTPV"].T.groupby(data["Bus ID"]).sum().T
    der_mw = der_mw.reindex(columns=demand_mw.columns, fill_value=0.0)

    peak = demand_mw.sum(axis=1).idxmax()
    machines = data.loc[[*(unit for unit in dispatch_mw if kind[unit] in TYPES), *condensers]]
    plants_mw = dispatch_mw.loc[peak].drop(machines.index, errors="ignore").fillna(0.0)
    supply_mw = demand_mw.loc[peak].sum() - der_mw.loc[peak].sum() - plants_mw.sum()
    case = {model: network[model] for model in ("Bus", "Line", "Shunt", "Area") if model in network}
    case |= _machines(machines, supply_mw, network["Bus"])
    case |= _loads(loads, demand_mw.loc[peak], der_mw.loc[peak])
    case["LoadDER"] += [
        {"idx": unit, "bus": int(data["Bus ID"][unit]), "p0": mw / BASE_MVA} for unit, mw in plants_mw.items()
    ]
    # The dispatch has no losses, and the slack alone could not carry them.
    flow = power_flow(Case(case, {"System": {"freq": 60, "mva": BASE_MVA}}), "RTS-GMLC")
    losses_mw = BASE_MVA * (flow.Slack.p.v[0] - case["Slack"][0]["p0"])
    case |= _machines(machines, supply_mw + losses_mw, network["Bus"])

    folder.mkdir(parents=True, exist_ok=True)
    (folder / "grid.json").write_text(json.dumps(case), encoding="utf-8")
    _dynamics(machines).to_csv(folder / "dynamics.csv")
    amounts = {"demand_mw": demand_mw, "der_mw": der_mw}
    table = pd.DataFrame({name: frame.add_prefix("load_").stack() for name, frame in amounts.items()})
    table.rename_axis(["time", "load"]).round(3).to_csv(folder / "loads.csv")
    units = dispatch_mw.rename(columns=lambda unit: f"gen_{unit}" if unit in machines.index else unit)
    units.stack().dropna().rename_axis(["time", "unit"]).rename("mw").round(3).to_csv(folder / "units.csv")
    text = STUDY.format(first=output_mw.index[0], last=output_mw.index[-1], losses=losses)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def _regional_mw(path: Path) -> pd.DataFrame:
    """The demand, as time by region."""
    table = pd.read_csv(path)
    table.index = pd.to_datetime(table[["Year", "Month", "Day"]]) + pd.to_timedelta(table["Period"] - 1, unit="h")
    return table[["1", "2", "3"]]


def _most_similar(regional_mw: pd.DataFrame, times: pd.Index, capacity_mw: pd.Series) -> pd.Index:
    """For each of the times, the solved hour with the nearest demand, of those whose units can supply it.
    `capacity_mw` is by solved hour."""
    distance_mw = cdist(regional_mw.loc[times], regional_mw.loc[capacity_mw.index])
    needed_mw = np.minimum((1 + LOSS_SHARE) * regional_mw.loc[times].sum(axis=1), capacity_mw.max())
    can_supply = needed_mw.to_numpy()[:, None] <= capacity_mw.to_numpy()
    return capacity_mw.index[np.where(can_supply, distance_mw, np.inf).argmin(axis=1)]


def _demand_mw(regional_mw: pd.DataFrame, loads: list[dict]) -> pd.DataFrame:
    """Time by bus. Each bus keeps its share of its region, which is the first digit of its number."""
    sizes = pd.Series({row["bus"]: row["p0"] for row in loads})
    shares = sizes / sizes.groupby(sizes.index // 100).transform("sum")
    return pd.DataFrame({bus: share * regional_mw[str(bus // 100)] for bus, share in shares.items()})


def _loads(loads: list[dict], demand_mw: pd.Series, der_mw: pd.Series) -> dict[str, list[dict]]:
    rows, behind = [], []
    for row in loads:
        idx, bus, factor = f"load_{row['bus']}", row["bus"], demand_mw[row["bus"]] / BASE_MVA / row["p0"]
        rows.append(row | {"idx": idx, "name": idx, "p0": factor * row["p0"], "q0": factor * row["q0"]})
        if der_mw[bus]:
            behind.append({"idx": f"DER_{idx}", "bus": bus, "pq": idx, "p0": der_mw[bus] / BASE_MVA})
    return {"PQ": rows, "LoadDER": behind}


def _machines(machines: pd.DataFrame, supply_mw: float, buses: list[dict]) -> dict[str, list[dict]]:
    """All equally far through their range, with the widest as the slack."""
    kv, range_mw = {row["idx"]: row["Vn"] for row in buses}, machines["PMax MW"] - machines["PMin MW"]
    output_mw = machines["PMin MW"] + range_mw * (supply_mw - machines["PMin MW"].sum()) / range_mw.sum()
    set_point_pu = machines.groupby("Bus ID")["V Setpoint p.u."].first()
    limits = {"pmax": "PMax MW", "pmin": "PMin MW", "qmax": "QMax MVAR", "qmin": "QMin MVAR"}
    rows = {
        unit: {"idx": unit, "name": unit, "bus": (bus := int(row["Bus ID"])), "Vn": kv[bus], "v0": set_point_pu[bus]}
        | {"Sn": _rating_mva(row), "p0": output_mw[unit] / BASE_MVA}
        | {key: row[column] / BASE_MVA for key, column in limits.items()}
        for unit, row in machines.iterrows()
    }
    return {"Slack": [rows.pop(range_mw.idxmax())], "PV": list(rows.values())}


def _rating_mva(unit: pd.Series) -> float:
    return float(unit["Base MVA"] or unit["QMax MVAR"])


def _dynamics(machines: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "type": machines["Unit Type"].map(TYPES),
        "sn_mva": machines.apply(_rating_mva, axis=1),
        "h_s": machines["Inertia MJ/MW"].where(lambda h_s: h_s > 0),
        "max_p_mw": machines["PMax MW"],
    }
    return pd.DataFrame(columns).rename_axis("unit")


def _hours(text: str) -> slice:
    first, _, last = text.partition("-")
    if not 1 <= int(first) <= int(last or first):
        raise ValueError(text)
    return slice(int(first) - 1, int(last or first))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", type=Path, help="the folder with RTS-GMLC's files")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the folder to write")
    parser.add_argument("--year", action="store_true", help="the 8,784 hours of 2020, not only the 336 solved ones")
    parser.add_argument("--hours", type=_hours, default=slice(None), help="FIRST-LAST, counted from 1 (default: all)")
    parser.add_argument("--every", type=int, default=1, choices=range(1, 8785), metavar="N", help="take every Nth hour")
    parser.add_argument("--losses", type=int, default=20, help="for each hour (default: 20)")
    given = parser.parse_args()
    try:
        chosen = slice(given.hours.start, given.hours.stop, given.every)
        print(f"Wrote {write_study(given.source, given.output, chosen, given.losses, given.year)}")
    except InputError as error:
        parser.error(str(error))
