"""From a pandapower net to a case."""
