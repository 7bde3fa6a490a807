"""How sound from a place reaches the mics, and what the noise is like."""
