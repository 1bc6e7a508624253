"""The method `adaptive`: a kriging surrogate of g, refined by active learning."""
