"""Interfaces and inner conditions: the pieces of the domain, stacked into one two-point system.

Piece ``j`` becomes the ``j``-th block of rows on ``0 <= s <= 1``, so every condition is at an end.
The result is laid out along ``x`` again.
"""
