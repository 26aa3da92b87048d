"""Every loss that settings must survive, in every condition."""
