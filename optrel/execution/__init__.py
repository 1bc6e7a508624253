"""How a model is called: the budget, the cache, workers and external programs."""
