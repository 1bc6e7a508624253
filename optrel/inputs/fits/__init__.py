"""Distributions fitted to data, with the regions of parameters that the data do not reject."""
