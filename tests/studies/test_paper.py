from dataclasses import replace

from ufls_andes.execution.workers import Workers
from ufls_andes.options.design import DesignOptions
from ufls_andes.studies.paper import paper_schemes


def test_a_scenario_that_cannot_be_met_is_named_and_the_others_are_still_designed(small):
    paper = paper_schemes(replace(small, design=DesignOptions(stages=1, stage_share=0.04)), Workers(1))
    assert list(paper.schemes) == ["ideal-g3", "ideal-infeed-60", "ideal-infeed-30", "mean", "min", "max"]
    (obstacle,) = paper.obstacles
    assert obstacle.startswith("scenario 'g3': no settings can keep") and "steady-state band" in obstacle
    assert [bool(paper.schemes[name].relays) for name in paper.schemes] == [True, True, False, True, False, True]
    assert paper.schemes["min"].notes == ("it sheds nothing",)
