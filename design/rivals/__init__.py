"""The beams that a design is set beside."""
