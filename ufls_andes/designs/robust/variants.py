"""The ways in which relays in the field may differ from their settings."""

from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.scheme import Scheme
from ufls_andes.options.design import DesignOptions

DRAWS = 20


@dataclass(frozen=True)
class Variant:
    name: str
    offset_hz: float = 0.0
    alternate: bool = False
    """The offset changes sign from each stage to the next."""
    seed: int | None = None
    """Each relay draws its own offset, and each load its own DER, within the given ones."""
    failing_share: float = 0.0
    der_error: float = 0.0
    """By how much the DER behind the relays exceeds its forecast, as a share of it."""

    def offsets_hz(self, load: Array, stage: Array) -> Array:
        """For relays at these loads, in these stages, where stages are numbered in their order of use."""
        if self.seed is None:
            return self.offset_hz * (1 - 2 * (stage % 2) * self.alternate)
        return self.offset_hz * self._draws(load, stage + 1)

    def der_factor(self, load: Array) -> Array:
        return 1 + self.der_error * (np.ones(len(load)) if self.seed is None else self._draws(load, 0 * load))

    def _draws(self, load: Array, column: Array) -> Array:
        """From −1 to 1. A relay's draw does not depend on which other relays there are."""
        table = np.random.default_rng(self.seed).uniform(-1, 1, (load.max(initial=0) + 1, 32))
        return table[load, column % 32]

    def working(self, gross_mw: Array) -> Array:
        """Which relays still work, along the last axis, when the largest blocks fail first."""
        failing = np.ceil(self.failing_share * (gross_mw > 0).sum(axis=-1, keepdims=True) - 1e-9)
        return np.argsort(np.argsort(-gross_mw.round(6), axis=-1, kind="stable"), axis=-1) >= failing

    def of(self, scheme: Scheme, grid: Grid) -> Scheme:
        """The relays that would act in the field."""
        load = scheme.load_numbers(grid)
        number = {name: i for i, name in enumerate(dict.fromkeys(relay.stage for relay in scheme.relays))}
        relays = scheme.shifted(self.offsets_hz(load, np.array([number[r.stage] for r in scheme.relays]))).relays
        if self.der_error:
            shares = scheme.column("der_share") * self.der_factor(load)
            relays = tuple(replace(r, der_fraction=float(share)) for r, share in zip(relays, shares, strict=True))
        works = self.working(scheme.gross_mw(grid))
        return Scheme(scheme.name, tuple(relay for relay, keep in zip(relays, works, strict=True) if keep))


AS_SET = Variant("as set")


def confirmed(options: DesignOptions) -> list[Variant]:
    """The variants that ANDES runs."""
    tolerance_hz, found = options.tolerance_hz, []
    if tolerance_hz:
        found.append(Variant(f"All thresholds {tolerance_hz:g} Hz high", tolerance_hz))
        found.append(Variant(f"All thresholds {tolerance_hz:g} Hz low", -tolerance_hz))
    if options.failing_share:
        name = f"{100 * options.failing_share:g}% of relays fail, largest first"
        found.append(Variant(name, failing_share=options.failing_share))
    return found


def sampled(options: DesignOptions) -> list[Variant]:
    """The variants that only the prediction runs. Those of one name are reported together."""
    tolerance_hz, band, found = options.tolerance_hz, options.beta_band, []
    if tolerance_hz:
        name = "Thresholds high and low in alternate stages"
        found += [Variant(name, sign * tolerance_hz, alternate=True) for sign in (1, -1)]
        name = "Thresholds drawn for each relay within the tolerance"
        found += [Variant(name, tolerance_hz, seed=seed) for seed in range(DRAWS)]
    if band:
        name = "DER behind the relays varied within the forecast band"
        found += [Variant(name, der_error=sign * band) for sign in (1, -1)]
        found += [Variant(name, seed=seed, der_error=band) for seed in range(DRAWS // 4)]
    return found
