"""The method `adaptive`: one surrogate of g, refined where its error can move a bound."""
