"""Bounds of p_F by simulation."""
