"""Simulations in a room, with talkers to listen to."""
