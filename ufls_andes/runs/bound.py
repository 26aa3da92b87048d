"""What a sample of runs says about the runs that were not made."""

from ufls_andes.runs.table import Runs

CONFIDENCE = 0.95


def upper_bound(missed: int, drawn: int) -> float:
    """Clopper and Pearson's bound on the share of misses. With none, it is about 3 / `drawn`."""
    from scipy.special import betaincinv

    if missed >= drawn:
        return 1.0
    return float(betaincinv(missed + 1, drawn - missed, CONFIDENCE))


def missed_losses(runs: Runs) -> tuple[int, int]:
    """Of one scheme's losses that were drawn at random: how many did not pass in every variant, and how many there
    were."""
    sample = runs.judged.where(lambda run: run.contingency.kind == "drawn")
    missed = sample.where(lambda run: not run.passed)
    return len(missed.one_for_each_loss()), len(sample.one_for_each_loss())
