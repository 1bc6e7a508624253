"""How the random variables depend on each other."""
