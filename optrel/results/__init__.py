"""Bounds, tables and plots."""
