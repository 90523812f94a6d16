"""Reading a portfolio, its column roles and checks, and the demo."""
