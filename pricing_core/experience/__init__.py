"""Pricing a claim history: credibility and claim scores."""
