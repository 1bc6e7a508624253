"""Nested expectations: sums, integrals and suprema, evaluated in batches."""
