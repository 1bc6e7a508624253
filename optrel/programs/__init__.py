"""Pyomo models and searches, and their compilation into tasks for the back-ends."""
