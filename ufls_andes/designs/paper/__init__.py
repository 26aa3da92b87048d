"""The paper's design: Owonikoko, Elsaadany, Pandey and Almassalkhi, arXiv 2401.04799.

Start at `printed.printed_model`, which lists its MILP equation by equation. `ideal.design_ideal` solves the same
problem fast, and `derived.derive` takes the mean of the results. The model of the grid is `linear.network`.

    Equations               File            Functions
    8, 9, 10-11             linear/network  rotor_angle, swing, governor
    15, 16-17, 25           linear/network  power_balance, frequency_divider, net_shed
    18                      linear/lti      trapezoidal_step
    19                      designs/limits  weighted_sum
    20, 21                  printed         under_threshold, must_pick_up, no_reconnection, deadband, breaker_delay
    22a, 23                 constraints     load_limit, threshold_range, threshold_spacing
    26                      printed         printed_model, a Pyomo model that `pprint()` shows

Only the linear programme in the amounts goes straight to HiGHS; validation/direct_lp.py times it through Pyomo.
"""
