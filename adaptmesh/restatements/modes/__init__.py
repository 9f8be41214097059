"""Eigenfunctions by their index: find the mode, refine it, and check that it is still that one."""
