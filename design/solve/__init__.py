"""Solve the problem in rounds, by our interior-point method or by Clarabel."""
