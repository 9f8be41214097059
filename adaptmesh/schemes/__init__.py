"""Problem and mesh in, regression out."""
