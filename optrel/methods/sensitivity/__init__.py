"""Bounds of quantities that are made of β and its slopes: sensitivities and importance factors."""
