"""Measured impulse responses, from their files to a model."""
