"""One quantity each, and the sweep over levels."""
