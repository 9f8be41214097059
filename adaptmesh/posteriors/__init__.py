"""Regression in; band, draws, and each cell's share of the width out."""
