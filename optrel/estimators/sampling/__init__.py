"""Monte Carlo, importance sampling and subset simulation, and the regions that they aim at."""
