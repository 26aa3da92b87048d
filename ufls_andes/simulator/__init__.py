"""Everything that touches ANDES: reading, checking, the relay models, running and linearising."""
