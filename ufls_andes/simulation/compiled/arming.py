"""A scheme's relays as arrays, which a variant changes cheaply."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.in_service import in_service, restorations
from ufls_andes.model.relay import copy_of, relay_table
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.variant import Variant
from ufls_andes.options.simulation import Restoration
from ufls_andes.simulation.blocks import Blocks

_SAME_NAMES = ("pickup_s", "breaker_s", "block_pu", "rocof_min_hz_per_s", "rocof_max_hz_per_s")


@dataclass(frozen=True, eq=False)
class Armed:
    """A scheme on one grid, with a row for each relay."""

    table: Array
    """The relays at rest."""
    blocks: Blocks
    block_export: Array
    number: Array
    """Each relay's place in the scheme."""
    links: Sequence[int]
    """For each of the last FreqTrips of the System, the number of the relay that it goes with."""

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, restoration: Restoration | None, links: Sequence[int] = ()) -> "Armed":
        scheme.check(grid)
        scheme = in_service(scheme, grid)
        blocks = Blocks.of(scheme, grid)
        settings = {name: scheme.column(name) for name in _SAME_NAMES}
        table = relay_table(len(scheme.relays), under_hz=scheme.column("threshold_hz"), **settings)
        for row, relay in enumerate(scheme.relays):
            for point, (hz, delay_s) in enumerate(relay.curve):
                table["curve_hz"][row, point] = hz
                table["curve_s"][row, point] = delay_s
        for row, restored in enumerate(restorations(scheme, grid, restoration)):
            if restored:
                table["restore_hz"][row] = restored.threshold_hz
                table["restore_s"][row] = restored.delay_s
        return cls(table, blocks, scheme.column("block_export") > 0, np.arange(len(table)), links)

    def in_variant(self, variant: Variant, grid: Grid) -> "Armed":
        """With the variant's errors in the relays, and a table of its own."""
        table = copy_of(self.table)
        blocks = self.blocks
        if variant.offset_hz:
            table["under_hz"] = variant.thresholds_hz(table["under_hz"], grid.nominal_hz)
        if variant.rocof_hz_per_s:
            least, most = variant.rocof_limits(table["rocof_min_hz_per_s"], table["rocof_max_hz_per_s"])
            table["rocof_min_hz_per_s"] = least
            table["rocof_max_hz_per_s"] = most
        if variant.der_error:
            der_share = variant.der_shares(blocks.der_share, blocks.load_number)
            blocks = replace(blocks, der_share=der_share, der_mw=der_share * grid.der_mw[blocks.load_number])
        varied = Armed(table, blocks, self.block_export, self.number, self.links)
        return varied.only(variant.working(self.blocks.gross_mw)) if variant.failing_share else varied

    def only(self, kept: Array) -> "Armed":
        if kept.all():
            return self
        return Armed(self.table[kept], self.blocks.only(kept), self.block_export[kept], self.number[kept], self.links)

    def set_linked(self, protection: Array) -> None:
        """A link has the threshold of its relay. If that has failed it has 0 Hz, and never picks up."""
        if self.links:
            thresholds_hz = dict(zip(self.number.tolist(), self.table["under_hz"].tolist(), strict=True))
            protection["under_hz"][-len(self.links) :] = [thresholds_hz.get(number, 0.0) for number in self.links]
