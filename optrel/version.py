"""The version of this release, which each result records."""

__version__ = "0.3.0"
