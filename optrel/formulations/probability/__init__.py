"""The methods of FailureProbability, one module each."""
