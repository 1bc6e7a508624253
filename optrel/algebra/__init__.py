"""Expression graphs: built by the parser and the tracer, compiled to NumPy and to Pyomo."""
