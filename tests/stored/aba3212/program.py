"""A program that follows docs/python.md of aba3212, and uses every name there. Its argument is a folder to write."""

import math
import sys
from pathlib import Path

import andes
import pandapower.networks
from matplotlib.figure import Figure

import ufls_andes as ufls

HERE = Path(__file__).parent
OUT = Path(sys.argv[1])
SHORT = {"horizon_s": 20}


def has_columns(frame, names):
    return len(frame) > 0 and set(names.split()) <= set(frame.columns)


def raises(kind, function, *args, **keys):
    try:
        function(*args, **keys)
    except kind:
        return True
    return False


# Grids, studies and scenarios
grid = ufls.load(HERE / "grid.raw", HERE / "grid.dyr", der=HERE / "der.csv", inertia_scale=1.1)
assert isinstance(grid, ufls.Grid)
assert any("governor" in str(finding) for finding in grid.findings)
net = ufls.load(pandapower.networks.case9(), pandapower={"ext_grid": "import"})
assert len(net.loads) == 3
study = ufls.read_study(HERE / "programme.toml")
assert isinstance(study, ufls.Study)
generated = ufls.generation_loss(grid, 0.1, count=2, seed=0)
assert generated and all(isinstance(scenario, ufls.Scenario) for scenario in generated)
ufls.Scenario(name="east", open=["Line_1"], area=2, island_bus=6, lose_mw={6: 10})
scenarios = [ufls.Scenario("gas", trip=["GENROU_3"])]

# Errors
assert issubclass(ufls.InputError, ValueError)
assert raises(ufls.InputError, ufls.read_study, HERE / "missing.toml")
assert raises(ufls.InfeasibleError, ufls.design, grid, scenarios, schemes="mean", threshold_min_hz=59.45, ncpu=1)

# The paper's schemes, and the results of a run
results = ufls.run(
    grid,
    scenarios,
    schemes="conventional,mean",
    simulation=SHORT,
    standard={"name": "prc-006"},
    programme={"name": "npcc"},
    generate={"count": 1},
    stages=3,
    ncpu=1,
    scheduler=None,
    cache=OUT / "cache",
)
assert isinstance(results, ufls.Results)
assert results.status == "pass"
assert not results.obstacles
assert str(results).startswith("PASS") and results.summary().startswith("PASS")
assert isinstance(results.scheme, ufls.Scheme) and results.scheme == results.schemes["mean"]
assert has_columns(results.to_frame(), "scheme scenario model verdict reason nadir_hz tls_percent margin_hz")
assert has_columns(results.stages(), "threshold_hz")
assert has_columns(results.stages("conventional"), "loads gross_mw net_mw share_percent cumulative_percent")
assert has_columns(results.trips("conventional", "andes"), "time_s stage load bus gross_mw net_mw restored_s")
assert has_columns(results.trips(scheme="conventional", model="linear"), "time_s stage load")
assert 58 < results.traces().loc[0.3:].min().min() < 59.9
for quantity, usual in (("frequency_hz", 60), ("voltage_pu", 1), ("volts_per_hz_pu", 1)):
    traces = results.traces("conventional", "gas", "andes", quantity)
    assert math.isclose(traces.iloc[-1].mean(), usual, rel_tol=0.1)
assert len(results.traces(scheme="mean", scenario="gas", model="linear", quantity="frequency_hz"))
results.plot("frequency", scheme="conventional").figure.savefig(OUT / "conventional.png")
axis = Figure().add_subplot()
assert results.plot("frequency", "mean", "gas", axis) is axis
for kind in ("voltage", "volts-per-hz", "scenarios", "comparison", "shedding"):
    assert results.plot(kind=kind).has_data()
results.save(OUT / "run")
assert ufls.read_settings(OUT / "run" / "settings" / "mean.csv", grid).relays
assert ufls.design(grid, scenarios, schemes="mean", simulation=SHORT, ncpu=1).status is None

# A programme put right, over conditions and a series
changed = ufls.design(
    study,
    scenarios,
    schemes="robust",
    conditions=[{"name": "peak"}],
    series={"loads": HERE / "loads.csv"},
    envelope={"losses": 0, "tolerance_hz": 0},
    tolerance_hz=0,
    ncpu=1,
)
assert changed.status == "pass"
assert has_columns(changed.changes(), "load feeder owner threshold_hz change")
assert has_columns(changed.owners(), "scheme condition stage owner gross_percent")
assert {"peak", "2024-05-01T12:00", "2024-05-01T13:00"} <= set(changed.conditions()["condition"])
assert has_columns(changed.envelope_runs(), "condition weight trip lost_mw variant model replay kind verdict")
for kind in ("margins", "load-shed", "armed-by-hour", "margins-by-hour"):
    assert changed.plot(kind).has_data()

# Your own settings
relays = tuple(
    ufls.Relay(load.idx, threshold_hz=hz, fraction=0.04, pickup_s=0.2, breaker_s=0.1)
    for load in study.grid.loads
    for hz in (59.5, 59.3)
)
scheme = ufls.Scheme("two-stage", relays)
settings = [scheme, HERE / "results" / "settings" / "robust.csv", "npcc"]
judged = ufls.validate(HERE / "programme.toml", settings, scenarios, envelope=None, ncpu=1)
assert judged.status == "pass" and len(judged.schemes) == 3
assert isinstance(ufls.export(study, scheme, OUT / "relays.dyr"), list)
ufls.export(study, "npcc", OUT / "case.json", scenario="gas")
ufls.export(study, scheme, OUT / "settings.xlsx", workbook=True, force=True)
assert len(ufls.read_settings(OUT / "relays.dyr", grid).relays) == len(relays)

# The relay in your own ANDES script
case = andes.get_case("ieee14/ieee14_full.xlsx")
assert len(ufls.load(andes.load(case, no_output=True)).loads) == 11
ss = andes.load(case, setup=False, no_output=True)
ss.add("Toggle", model="SynGen", dev="GENROU_2", t=1.0)
ss.add("UFLS", pq="PQ_2", threshold_hz=59.85, fraction=0.3)
ss.add("UFLS", pq="PQ_3", threshold_hz=57, fraction=0.1, curve1_hz=56, curve1_s=0.1, restore_hz=59.9, restore_s=30)
ss.add("LoadDER", idx="solar", bus=3, pq="PQ_2", p0=0.01)
ss.add("BusFreq", idx="meter", bus=3)
ss.add("FreqTrip", bus=3, busf="meter", under_hz=57, over_hz=62, der="solar", share=0.5, pickup_s=0.2, breaker_s=0.1)
ss.add("FreqTrip", bus=3, under_hz=57, over_hz=62, syn="GENROU_3")
ufls.Scheme("low", (ufls.Relay("PQ_4", 57.0, 0.1, 0.2, 0.1),)).add_to(ss)
ss.setup()
ss.PFlow.run()
ss.TDS.config.update(tf=4, criteria=0, no_tqdm=1)
ss.TDS.run()
assert 1 < ss.UFLS.opened_s[0] < 4 and math.isinf(ss.UFLS.opened_s[1]) and math.isinf(ss.UFLS.opened_s[2])
assert list(ss.UFLS.tripped.v) == [1, 0, 0]
assert ss.UFLS.config.trip_step_s == 0
assert {"gen", "pq"} <= set(ss.FreqTrip.params)
ss.TDS.reinit()
assert math.isinf(ss.UFLS.opened_s[0])
print("done")
