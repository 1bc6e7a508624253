"""The families of random variables, and their numerics."""
