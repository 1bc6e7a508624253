"""Sizes past which input is refused. Each lies well above real use."""

VARIABLES = 10_000  # with parameters and definitions
CORRELATED_VARIABLES = 200
ELLIPSOID_VARIABLES = 1_000
LEVELS = 1_001
VERTICES = 2**20
FOCAL_SETS = 100_000
FILE_BYTES = 16 * 2**20
FILE_SEPARATORS = 1_000_000  # commas, semicolons, tabs and line ends, which bound the values
FILE_ROWS = 200_000  # of a table, that hold something
UNPACKED_BYTES = 256 * 2**20  # of a workbook, whose XML also lists cells that are only formatted
FILE_DEPTH = 20
FORMULA_CHARACTERS = 2_000_000
FORMULA_DEPTH = 150
