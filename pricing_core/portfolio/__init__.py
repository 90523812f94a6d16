"""A portfolio from its file to checked policies: column roles, checks, factors and the demos."""
