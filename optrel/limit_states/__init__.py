"""Formulas, traced functions and black boxes, behind one counting wrapper."""
