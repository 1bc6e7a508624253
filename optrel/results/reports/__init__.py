"""The sections of the reports, made from plain records so that a stored result needs no model."""
