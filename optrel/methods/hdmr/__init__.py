"""Multicut high dimensional model representation (Rao and Balu)."""
