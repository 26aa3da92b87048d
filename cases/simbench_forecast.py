"""Write a day's forecast for a study's loads from SimBench's profiles. It needs `pip install simbench`.

    python cases/simbench_forecast.py cases/wscc9-day.toml forecast.csv

The profiles are from SimBench (University of Kassel, TU Dortmund, RWTH Aachen University and Fraunhofer IEE),
under the Open Database License 1.0. A forecast made from them is under that licence too, and must credit them.
"""

import argparse
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from ufls_andes.errors import InputError
from ufls_andes.formats.study import read_study

# The loads take these in turn: a demand profile, a solar profile, and solar capacity over peak demand.
# The countryside has the roofs and fields, and back-feeds at noon.
KINDS = (("mv_urban_pload", "PV3", 0.2), ("mv_rural_pload", "PV5", 2.0), ("mv_semiurb_pload", "PV7", 0.6))


def profiles() -> pd.DataFrame:
    """2016 in quarter-hours of German local time."""
    if (package := find_spec("simbench")) is None:
        raise InputError("the profiles come with the simbench package: pip install simbench")
    folder = Path(package.origin).parent / "networks" / "1-complete_data-mixed-all-0-sw"
    table = pd.concat(
        [
            pd.read_csv(folder / name, sep=";", usecols=[kind[column] for kind in KINDS])
            for column, name in enumerate(("LoadProfile.csv", "RESProfile.csv"))
        ],
        axis=1,
    )
    return table.set_index(pd.date_range("2016-01-01", periods=len(table), freq="15min", tz="Europe/Berlin"))


def forecast(demand_mw: dict[str, float], day: str | None, minutes: int) -> pd.DataFrame:
    """Each load's peak of the day is its demand in the study."""
    year = profiles()
    dates = year.index.strftime("%Y-%m-%d")
    day = day or year[[solar for _, solar, _ in KINDS]].sum(axis=1).groupby(dates).sum().idxmax()
    if day not in dates:
        raise InputError(f"SimBench has no day '{day}'; give one of 2016, as in 2016-10-30")
    shapes = year[dates == day].resample(f"{minutes}min").mean()
    parts = []
    for number, (load, mw) in enumerate(demand_mw.items()):
        demand, solar, capacity = KINDS[number % len(KINDS)]
        amounts = {"demand_mw": mw * shapes[demand] / shapes[demand].max(), "der_mw": mw * capacity * shapes[solar]}
        parts.append(pd.DataFrame({"load": load, **amounts}).round(2))
    table = pd.concat(parts).sort_index(kind="stable")
    return table.set_axis([start.isoformat(timespec="minutes") for start in table.index]).rename_axis("time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study")
    parser.add_argument("output", type=Path)
    parser.add_argument("--day", help="a day of 2016 (default: the sunniest)")
    parser.add_argument("--minutes", type=int, default=60, choices=(15, 30, 60, 120, 240, 480), help="of an interval")
    given = parser.parse_args()
    try:
        loads = {load.idx: load.gross_mw for load in read_study(given.study).grid.loads}
        rows = forecast(loads, given.day, given.minutes).to_csv(lineterminator="\n")
    except InputError as error:
        parser.error(str(error))
    given.output.write_text(f"# Made from SimBench profiles (Open Database License 1.0)\n{rows}", encoding="utf-8")
