"""The tariff in force: reading it as an insurer keeps it, and matching it to a portfolio."""
