"""Boundary files, and the territories that policies lie in."""
