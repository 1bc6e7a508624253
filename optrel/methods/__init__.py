"""One folder for each method. Each estimates its quantity at a θ, and states its programs."""
