"""ANDES's trapezoidal rule with less work in each step. The equations, the steps and the tolerance stay ANDES's own.

Nearly all of a run's time goes into evaluating the equations. ANDES does that four or five times in a step: it starts
from the last step's values, and evaluates once more after it has converged. Here a step starts from the curve of the
last ones, and its matrix is factorised only when the old one no longer serves. ANDES also leaves a state that sits at
its limit free in the matrix, so that iterations crawl while a valve is wide open; here that state is held.
"""

from typing import Any

import numpy as np
from andes.routines.daeint import Trapezoid

from ufls_andes.model.grid import Array
from ufls_andes.model.relay import JUMP_S, SAME_STEP_S
from ufls_andes.simulation import corrections
from ufls_andes.simulation.step_matrix import StepMatrix


def speed_up(system: Any, outside: Array | None = None) -> "QuickTrapezoid":
    """Call after TDS.init(), which chooses the method anew. The variables `outside` stay as they are, and so does
    all that only they lead to."""
    system.TDS.method = QuickTrapezoid(system, np.zeros(0, dtype=int) if outside is None else outside)
    return system.TDS.method


class QuickTrapezoid(Trapezoid):
    def __init__(self, system: Any, outside: Array) -> None:
        self._system = system
        self._matrix = StepMatrix(system, outside)
        self._stopped = ~self._matrix.inside
        self._volts, self._angles = corrections.live_buses(system)
        self._least_pu = 0.0 if system.Fault.n else corrections.LEAST_PU
        size = system.dae.n + system.dae.m
        self._tested = np.ones(size)
        self._tested[self._matrix.differentiators()] = 0
        self._slope = np.zeros(size)
        self._bend = np.zeros(size)
        self._last_bend = np.zeros(size)
        self._last_step_s = 0.0
        self._switched_s = system.TDS._last_switch_t
        self._stale = True
        self._retrying = False
        self.unsolvable = False
        """Whether the last step failed because the network's equations have no solution."""

    def stop(self, addresses: Array) -> None:
        """These variables stay as they are from now on."""
        self._stopped[addresses] = True
        for history in (self._slope, self._bend, self._last_bend):
            history[addresses] = 0
        self._stale = True

    def calc_h(self, tds: Any) -> None:
        if tds.converged:
            tds.deltat = min(corrections.STEP_GROWTH * tds.deltat, tds.deltatmax, tds.config.tstep)
            return
        is_jump = _is_jump(tds.h)
        if corrections.is_last_try(tds.h, is_jump, self._retrying, self.unsolvable):
            tds.deltat = 0
        elif not is_jump:
            tds.deltat = tds.h / corrections.STEP_CUT
        self._retrying = True

    def step(self, tds: Any) -> bool:
        dae = self._system.dae
        last = dae.xy
        last_rate = dae.f * (dae.Tf != 0)
        if tds._last_switch_t != self._switched_s or self._retrying:
            self._switched_s = tds._last_switch_t
            self._stale = True
        self._move_to(last + tds.h * (self._slope + (tds.h + self._last_step_s) * self._bend))
        tds.converged = tds.last_converged = tds.h > 0 and self._iterate(tds, last, last_rate)
        if tds.converged:
            self._accept(tds, last, last_rate)
        else:
            self._move_to(last)
            dae.f[:] = last_rate
            self._bend[:] = 0
        return tds.converged

    def _move_to(self, values: Array) -> None:
        dae = self._system.dae
        dae.x[:] = values[: dae.n]
        dae.y[:] = values[dae.n :]
        self._system.vars_to_models()

    def _evaluate(self, tds: Any) -> None:
        tds.fg_update(self._system.exist.pflow_tds)
        self._held = self._stopped.copy()
        for limiter in self._system.antiwindups:
            for addresses, *_ in limiter.x_set:
                self._held[addresses] = True

    def _iterate(self, tds: Any, last: Array, last_rate: Array) -> bool:
        """Newton's method, on the equations as `StepMatrix` states them."""
        dae = self._system.dae
        weight_s = tds.h / 2
        repeats = abs(tds.h - self._last_step_s) < SAME_STEP_S
        last_size = np.inf
        tds.niter = 0
        # ANDES lets a shunt switch only once this mismatch is small, as it is at a first guess on the curve.
        tds.mis = [0.0]
        while tds.niter < (corrections.JUMP_ITERATIONS if _is_jump(tds.h) else corrections.ITERATIONS):
            self._evaluate(tds)
            moved = weight_s * (dae.f + last_rate) - dae.Tf * (dae.x - last[: dae.n])
            mismatch = np.concatenate([np.where(dae.Tf != 0, moved, dae.f), dae.g])
            mismatch[self._held] = 0
            if self._stale:
                self._system.j_update(self._system.exist.pflow_tds)
            if self._stale or corrections.weight_has_changed(weight_s, self._matrix.weight_s, 0.0, repeats):
                self._matrix.factorise(weight_s, self._held)
            correction = self._matrix.solve(mismatch)
            correction[self._held] = 0
            size = float((np.abs(correction) * self._tested).max())
            volts_share = np.abs(correction[self._volts]).max() / corrections.MOST_PU
            bus_share = max(volts_share, np.abs(correction[self._angles]).max() / corrections.MOST_RAD)
            values = dae.xy
            lowest_pu = values[self._volts].min()
            self.unsolvable = corrections.is_unsolvable(bus_share, lowest_pu)
            tds.niter += 1
            if not (size < corrections.DIVERGED and lowest_pu > self._least_pu):
                return False
            self._move_to(values - correction / max(bus_share, 1))
            self._stale = False
            if size <= tds.config.tol or corrections.is_chatter(tds.niter, size, last_size):
                return True
            self._stale = self._retrying or corrections.needs_new_jacobian(tds.niter, size, last_size, bus_share)
            last_size = size
        return False

    def _accept(self, tds: Any, last: Array, last_rate: Array) -> None:
        dae = self._system.dae
        self._retrying = False
        if tds.h < corrections.SHORT_SHARE * tds.config.tstep:
            # Dividing by so short a step would multiply Newton's small error.
            self._evaluate(tds)
            slope = self._slope
        else:
            slope = (dae.xy - last) / tds.h
            dae.f[:] = 2 * dae.Tf * slope[: dae.n] - last_rate
        dae.f[self._held[: dae.n]] = 0
        bend = (slope - self._slope) / (tds.h + self._last_step_s)
        # The next first guess follows a curve only as far as two steps agree on it.
        lesser = np.where(np.abs(bend) < 2 * np.abs(self._last_bend), bend, self._last_bend)
        self._bend = np.where(bend * self._last_bend > 0, lesser, 0)
        self._last_bend = bend
        self._slope = slope
        self._last_step_s = float(tds.h)


def _is_jump(step_s: float) -> bool:
    return bool(abs(step_s - JUMP_S) < JUMP_S / 100)
