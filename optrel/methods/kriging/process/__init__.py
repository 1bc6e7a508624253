"""Gaussian process regression, or kriging (Rasmussen and Williams, 2006)."""
