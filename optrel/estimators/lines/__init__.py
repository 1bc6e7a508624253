"""Probabilities along lines and rays, and their sums by sampling or quadrature."""
