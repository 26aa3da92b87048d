"""Everything that touches Pyomo: the formulations and the schemes derived from them."""
