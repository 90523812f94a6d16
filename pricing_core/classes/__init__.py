"""Optimal tariff classes and zones."""
