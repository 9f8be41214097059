"""Interfaces and inner conditions: the pieces of the domain, stacked into one two-point system."""
