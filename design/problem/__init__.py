"""The design problem: its unknowns, its limits, and what it minimises."""
