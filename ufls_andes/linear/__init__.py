"""Linear prediction: the paper's network model, step responses and the replay of a scheme."""
