import made_up
import numpy as np
import pytest

from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.model.variant import AS_GIVEN, Variant, variants_of
from ufls_andes.options.design import DesignOptions
from ufls_andes.options.envelope import EnvelopeOptions

GRID = made_up.ring(beta=0.2)


def test_tolerance_failures_and_der_error_act_together():
    scheme = Scheme("s", tuple(Relay(load.idx, 59.3, 0.1, 0.2, 0.1) for load in GRID.loads))
    ran = Variant(-0.02, 0.2, 0.5).of(scheme, GRID)
    # A fifth of six relays is rounded up to two.
    smallest = sorted(GRID.loads, key=lambda load: load.gross_mw)[:4]
    assert {relay.load for relay in ran.relays} == {load.idx for load in smallest}
    assert {(round(r.threshold_hz, 6), r.fraction, round(r.der_share, 6)) for r in ran.relays} == {(59.28, 0.1, 0.15)}
    assert AS_GIVEN.of(scheme, GRID) is scheme


def test_a_variant_of_valid_settings_is_valid():
    scheme = Scheme("s", (Relay("PQ_0", 59.99, 0.6, 0.2, 0.1), Relay("PQ_0", 59.0, 0.4, 0.2, 0.1)))
    ran = Variant(0.05, 0, 0.3).of(scheme, GRID)
    ran.check(GRID)
    assert ran.column("der_share") == pytest.approx([0.6, 0.4])


def test_rocof_settings_move_but_none_appears_or_goes():
    given = [(0, 0), (0.5, 0), (0.05, 0), (0, 3), (0.02, 0.05)]
    relays = (Relay("PQ_0", 59.3, 0.1, 0.2, 0.1, rocof_min_hz_per_s=a, rocof_max_hz_per_s=b) for a, b in given)
    ran = Variant(rocof_hz_per_s=-0.1).of(Scheme("s", tuple(relays)), GRID)
    assert ran.column("rocof_min_hz_per_s") == pytest.approx([0, 0.4, 0.001, 0, 0.001])
    assert ran.column("rocof_max_hz_per_s") == pytest.approx([0, 0, 0, 2.9, 0.002])


def test_a_design_with_supervision_is_judged_with_its_rocof_settings_off():
    _, late, early = variants_of(EnvelopeOptions().resolved(DesignOptions(rocof_supervision=True)), has_der=True)
    assert late.name == "thresholds -0.02 Hz; ROCOF settings +0.1 Hz/s"
    assert (early.offset_hz, early.rocof_hz_per_s) == (0.02, -0.1)


def test_the_errors_default_to_the_designs_and_a_stated_zero_holds():
    design = DesignOptions(failing_share=0.1, beta_band=0.2)
    found = variants_of(EnvelopeOptions().resolved(design), has_der=True)
    assert found == (AS_GIVEN, Variant(-0.02, 0.1, 0.2), Variant(0.02, 0.1, -0.2))
    assert [variant.name for variant in found[:2]] == ["", "thresholds -0.02 Hz; 10 % of relays fail; DER +20 %"]
    exact = EnvelopeOptions(tolerance_hz=0).resolved(design)
    assert variants_of(exact, has_der=False) == (AS_GIVEN, Variant(0, 0.1, 0))


def test_failing_relays_can_be_drawn_and_then_each_is_as_likely_to_fail():
    _, *drawn = variants_of(EnvelopeOptions(failing_share=0.25, failing_draws=100), has_der=False)
    assert drawn[1].name == "25 % of relays fail (draw 2)"
    armed_mw = np.array([0.0, *range(1, 9)])
    fails = np.array([~variant.working(armed_mw) for variant in drawn])
    assert set(fails.sum(axis=1)) == {2}
    assert not fails[:, 0].any()
    # Three standard deviations of 100 trials at one in four.
    assert fails[:, 1:].sum(axis=0) == pytest.approx([25] * 8, abs=13)
    other_seed = variants_of(EnvelopeOptions(failing_share=0.25, failing_draws=100, seed=1), has_der=False)
    assert not set(drawn) & set(other_seed)
