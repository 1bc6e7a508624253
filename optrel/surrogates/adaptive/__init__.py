"""A Gaussian process of g, and the choice of the points that improve it."""
