"""Rating tables, and scoring with them."""
