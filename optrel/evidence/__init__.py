"""Nested sums, integrals and suprema, in batches: the numerics of uncertain limit states."""
