"""How good a tariff is on data that it has not seen."""
