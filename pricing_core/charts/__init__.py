"""A result table in, a plotly figure out."""
