"""Everything that touches ANDES: reading, repairing, the relay models, runs and linearisation."""

# Importing ANDES fires the hook that registers our models, which must not find one of them half imported.
import andes  # noqa: F401
