"""Draw each load's DER as the paper's Case II does, and write cases/ieee39-beta.csv.

python validation/beta.py
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

SEED = 0
BACK_FEEDING = 3
LOADS = [f"PQ_{number}" for number in range(1, 20)]


def draw_beta(loads: Sequence[str], seed: int) -> dict[str, float]:
    """Three loads back-feed, with β in 1.1 to 1.3. The rest have β in 0 to 0.15."""
    rng = np.random.default_rng(seed)
    beta = rng.uniform(0, 0.15, len(loads))
    beta[rng.choice(len(loads), BACK_FEEDING, replace=False)] = rng.uniform(1.1, 1.3, BACK_FEEDING)
    return {load: round(float(value), 3) for load, value in zip(loads, beta, strict=True)}


if __name__ == "__main__":
    rows = [f"{load},{beta}\n" for load, beta in draw_beta(LOADS, SEED).items()]
    (Path(__file__).parents[1] / "cases" / "ieee39-beta.csv").write_text("".join(["load,beta\n", *rows]))
