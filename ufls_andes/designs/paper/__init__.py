"""The paper's formulations and the schemes derived from them."""
