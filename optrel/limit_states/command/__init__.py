"""External programs as limit states: templates, outputs and one call."""
