"""Forms and tabs that are too large for their page's script."""
