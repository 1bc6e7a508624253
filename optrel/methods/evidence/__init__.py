"""Random sets, free p-boxes and uncertain limit states, under each independence (Fetz)."""
