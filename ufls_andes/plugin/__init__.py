"""What we add to ANDES: the registration, the relays and our device models."""

# Importing ANDES fires the hook that registers our models, which must not find one of them half imported.
import andes  # noqa: F401
