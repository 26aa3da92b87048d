"""A lower bound on the robust objective, from giving each scenario settings of its own."""

import numpy as np

from ufls_andes.designs.program import Program
from ufls_andes.designs.robust.trial import Target
from ufls_andes.model.grid import Array
from ufls_andes.model.scheme import Scheme

# A later trip could hit the band with its overshoot, at the one second in which the band is judged.
_SETTLING_S = 15.0


def lower_bound(target: Target, time_limit_s: float) -> float:
    """The least objective if any zone's best load could be shed at will, from the first time at which a relay
    can open. Only the mean frequency is held above the limits, and no governor runs out of headroom."""
    arming, predictor, limits = target.arming, target.predictor, target.arming.limits
    layout, times_s, options = predictor.layout, predictor.times_s, limits.options
    free_hz = predictor.free_mean_hz - layout.nominal_hz
    under = predictor.replay(Scheme("", ())).judged_hz.min(axis=1) < limits.high_hz[0]
    first = int(under.argmax()) + int((options.pickup_s + options.breaker_s) / predictor.step_s) - 1
    last = max(int(np.searchsorted(times_s, min(times_s[-1] - _SETTLING_S, target.horizon_s))), first + 1)
    opens = np.unique(np.geomspace(max(first, 1), last, 12).astype(int))
    units = np.flatnonzero(layout.gross_mw[arming.load] > 0)
    zones = np.unique(arming.zone[units])
    members = [units[arming.zone[units] == zone] for zone in zones]
    beta = target.der_scale * np.array([(arming.der_mw / arming.gross_mw)[own].min() for own in members])
    steps, source = target.mean_steps[:, :, 0] * layout.demand_mw, target.source[zones]
    step_hz = steps[source] + beta[:, None] * steps[layout.load_zones + source]

    def effect(at: Array) -> Array:
        return step_hz[:, np.maximum(at[:, None] - opens, 0)].transpose(1, 0, 2).reshape(len(at), -1)

    program, (peak_weight, shed_weight, offset_weight) = Program(), limits.weights
    cost = shed_weight * np.array([arming.cost[own].min() for own in members])
    share = program.variables((len(zones), len(opens)), high=float(under.any()), cost=cost[:, None])
    program.require((1, share.ravel()), high=arming.most_mw.sum() / layout.demand_mw)
    program.require(
        (1, share), high=np.array([arming.most * arming.gross_mw[own].sum() for own in members]) / layout.demand_mw
    )
    peak, offset = program.variables(2, cost=np.array([peak_weight, offset_weight]))
    at = np.unique(np.geomspace(target.judged.start, len(times_s) - 1, 50).round().astype(int))
    lowest_hz = np.max([hz for _, side, hz, _ in target.bounds[:3] if side < 0], axis=0) - target.margin_hz
    program.require((effect(at), share.ravel()), low=lowest_hz[at] - layout.nominal_hz - free_hz[at])
    at = at[at < target.judged.stop]
    program.require((effect(at), share.ravel()), (1, peak), low=-free_hz[at])
    at = np.flatnonzero(target.final)
    program.require((target.final[at] @ effect(at), share.ravel()), (1, offset), low=-target.final @ free_hz)
    solution = program.solve(time_limit_s)
    return solution.objective if solution.optimal else 0.0
