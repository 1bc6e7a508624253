"""Reliability-based design: the least cost whose cautious bound meets a target."""
