"""The robust scheme of a study: its design, its confirmation in ANDES, and what to say of it."""
