"""The fewest changes that make an existing programme pass.

`stages` and `choices` say what may be done to each feeder. `search` simulates a plan; `misses`, `probes` and `cuts`
turn the runs that fall short into linear constraints; and `selection` solves `milp` for the next plan.
"""
