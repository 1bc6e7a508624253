"""Proved limits on the failure probability of a formula, by branch and bound."""
