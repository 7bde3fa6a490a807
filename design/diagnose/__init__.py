"""What any number of taps could do, and why a spec cannot be met."""
