"""Simulations without a room: the far field, and the yield of mismatched units."""
