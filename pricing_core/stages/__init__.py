"""The way from a portfolio to a tariff, one remembered stage at a time."""
