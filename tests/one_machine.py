"""A grid whose frequency is known on paper: one machine with no governor or damping, and lossless lines.

With M = 2H = 10 s on 100 MVA, a deficit of 10 MW moves frequency by 0.01 pu/s: 0.6 Hz/s at 60 Hz.
"""

import andes

import ufls_andes  # noqa: F401
from ufls_andes.case.build import new_system
from ufls_andes.model.grid import Case

INERTIA_S = 10.0
METER_LAG_S = 0.02 + 0.05
"""A ramp comes out of the meter's two lags late by the sum of their time constants."""
POWER = {"p2p": 1, "p2i": 0, "p2z": 0, "q2q": 1, "q2i": 0, "q2z": 0}


def system(steps=((1.0, 0.1),), nominal_hz=60, weights=POWER) -> andes.System:
    """100 MW and 20 Mvar of load 'L' at bus 2. `steps` are (time, pu) of further constant-power demand."""
    tables = {
        "Bus": [{"idx": 1}, {"idx": 2}],
        "Line": [{"bus1": 1, "bus2": 2, "r": 0, "x": 0.001}],
        "Slack": [{"idx": "S", "bus": 1, "p0": 1}],
        "GENCLS": [{"idx": "G", "bus": 1, "gen": "S", "M": INERTIA_S, "D": 0, "xd1": 0.01, "fn": nominal_hz}],
        "PQ": [{"idx": "L", "bus": 2, "p0": 1.0, "q0": 0.2}],
        "LoadDER": [{"idx": f"step{i}", "bus": 2, "p0": -pu, "u": 0} for i, (_, pu) in enumerate(steps)],
        "Toggle": [{"model": "LoadDER", "dev": f"step{i}", "t": t_s} for i, (t_s, _) in enumerate(steps)],
    }
    return new_system(Case(tables, {"System": {"freq": nominal_hz, "mva": 100}, "PQ": weights}))


def run(built: andes.System, until_s: float, **config) -> andes.System:
    assert built.is_setup or built.setup()
    assert built.PFlow.run()
    built.TDS.config.update(tf=until_s, no_tqdm=1, criteria=0, tol=1e-8, **config)
    assert built.TDS.run(no_summary=True)
    return built


def relay(threshold_hz=59.7, fraction=0.1, pickup_s=0.18, breaker_s=0.07, **more) -> dict:
    settings = {"threshold_hz": threshold_hz, "fraction": fraction, "pickup_s": pickup_s, "breaker_s": breaker_s}
    return {"pq": "L", **settings, **more}
