"""Saved work: projects, their versions, and who may see them."""
