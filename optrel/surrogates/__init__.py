"""Cheap stand-ins for the limit state or for its failure probability."""
