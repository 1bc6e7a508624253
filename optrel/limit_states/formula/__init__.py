"""Formulas: their tokens, grammar and functions."""
