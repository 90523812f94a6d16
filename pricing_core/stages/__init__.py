"""From a portfolio to a tariff, one cached function for each stage. `model.py` chains them."""
