"""How much better a beam is than one mic."""
