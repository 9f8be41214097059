"""Widths in, the next mesh out."""
