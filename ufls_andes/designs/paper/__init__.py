"""The paper's design: Owonikoko, Elsaadany, Pandey and Almassalkhi, arXiv 2401.04799.

Start at `printed.printed_model`, which lists its MILP equation by equation. `ideal.design_ideal` solves the same
problem fast, and `derived.derive` takes the mean of the results. The model of the grid is `linear.network`.
"""
