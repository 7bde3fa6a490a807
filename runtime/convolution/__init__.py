"""Ways to filter and sum."""
