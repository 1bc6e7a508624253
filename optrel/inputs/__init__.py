"""Sets, distributions and dependence."""
