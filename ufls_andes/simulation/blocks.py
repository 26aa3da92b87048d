"""The blocks of load behind a scheme's breakers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.response import Trips
from ufls_andes.model.scheme import Scheme
from ufls_andes.simulation.timing import DISTURBANCE_S


@dataclass(frozen=True, eq=False)
class Blocks:
    """A row for each relay."""

    load: Array
    load_number: Array
    stage: Array
    demand_share: Array
    der_share: Array
    gross_mw: Array
    der_mw: Array

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid) -> "Blocks":
        load_number = scheme.load_numbers(grid)
        demand_share = scheme.column("fraction")
        der_share = scheme.column("der_share")
        return cls(
            load=np.array([relay.load for relay in scheme.relays], dtype=str),
            load_number=load_number,
            stage=np.array([relay.stage for relay in scheme.relays], dtype=str),
            demand_share=demand_share,
            der_share=der_share,
            gross_mw=demand_share * grid.gross_mw[load_number],
            der_mw=der_share * grid.der_mw[load_number],
        )

    def only(self, kept: Array) -> "Blocks":
        return Blocks(*(getattr(self, field.name)[kept] for field in fields(self)))

    def trips(self, opened_s: Array, reclosed: Sequence[tuple[int, float, float]]) -> Trips:
        """`opened_s` is when each breaker that is still open did open, on the simulator's clock. `reclosed` holds
        the relay, opening and closing of each one that restoration closed again."""
        relay = np.flatnonzero(opened_s < np.inf)
        time_s = opened_s[relay]
        restored_s = np.full(len(relay), np.inf)
        if reclosed:
            earlier_relay, earlier_s, closed_s = zip(*reclosed, strict=True)
            relay = np.append(relay, earlier_relay)
            time_s = np.append(time_s, earlier_s)
            restored_s = np.append(restored_s, closed_s)
        order = np.argsort(time_s, kind="stable")
        holds_power = (self.gross_mw != 0) | (self.der_mw != 0)
        order = order[holds_power[relay[order]]]
        relay = relay[order]
        return Trips(
            load=self.load[relay],
            stage=self.stage[relay],
            time_s=time_s[order] - DISTURBANCE_S,
            gross_mw=self.gross_mw[relay],
            der_mw=self.der_mw[relay],
            restored_s=restored_s[order] - DISTURBANCE_S,
        )
