"""Sizes past which input is refused. Each lies well above real use."""

VARIABLES = 10_000
LEVELS = 1_001
VERTICES = 2**20
FOCAL_SETS = 100_000
