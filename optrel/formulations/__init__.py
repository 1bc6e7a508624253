"""The public quantities, the list of methods, and the sweep over levels."""
