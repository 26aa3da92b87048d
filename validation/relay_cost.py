"""What the relays cost: CPU time of a 39-bus run with NPCC's 95 relay stages, over a run without.

    python validation/relay_cost.py

Both runs are ANDES at its default step, from building the system to 20 s after the loss. With no shedding at all
the grid can lose stability, and the solver then crawls, which would flatter the relays. So the run without
them sheds the same load in one step, by ANDES's own Alter. The run with them pays for their meters, their logic
and a solver stop at every breaker. Both must end at the same frequency, which checks the amount shed.
"""

import gc
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import CASES, Targets

from ufls_andes.case.build import new_system, quiet
from ufls_andes.formats.study import read_study
from ufls_andes.model.scenario import Event


def timed_run(event: Event, equip: Callable[[Any], None]) -> tuple[float, Any]:
    gc.collect()
    start_s = time.process_time()
    with quiet():
        system = new_system(event.grid.case)
        equip(system)
        for machine in event.scenario.trip:
            system.add("Toggle", {"model": "SynGen", "dev": machine, "t": 0.1})
        system.TDS.config.update(tf=20.1, criteria=0, no_tqdm=1)
        if not (system.setup() and system.PFlow.run() and system.TDS.run(no_summary=True)):
            raise SystemExit(f"{event.name} did not run to its end")
    return time.process_time() - start_s, system


def shed_as(relays: Any, system: Any) -> None:
    """The study's loads are constant current in P and constant impedance in Q."""
    at_s = float(np.median(relays.opened_s[np.isfinite(relays.opened_s)]))
    for load in set(relays.pq.v):
        left = 1 - (relays.fraction.v * relays.tripped.v)[np.array(relays.pq.v) == load].sum()
        for name in ("Ipeq", "Xeq"):
            change = {"src": name, "attr": "v", "method": "*", "amount": left}
            system.add("Alter", {"model": "PQ", "dev": load, "t": at_s, **change})


def final_hz(event: Event, system: Any) -> float:
    return 60 * float(np.average(system.GENROU.omega.v[event.survivors], weights=system.GENROU.M.v[event.survivors]))


def main() -> None:
    study, targets = read_study(CASES / "ieee39.toml"), Targets()
    scheme, rows = study.programme.scheme(study.grid), []
    for event in study.events:
        with_s, armed = timed_run(event, scheme.add_to)
        without_s, bare = timed_run(event, partial(shed_as, armed.UFLS))
        rows.append((with_s, without_s, abs(final_hz(event, armed) - final_hz(event, bare))))
        trips = int(armed.UFLS.tripped.v.sum())
        print(f"{event.name}: {trips} trips, {with_s:.2f} s over {without_s:.2f} s = {with_s / without_s:.2f}")
    with_s, without_s, gaps_hz = np.array(rows).T
    targets.at_most("with relays over without, all scenarios", with_s.sum() / without_s.sum(), 1.3)
    targets.at_most("largest difference in final frequency, Hz", gaps_hz.max(), 0.05)
    targets.finish()


if __name__ == "__main__":
    main()
