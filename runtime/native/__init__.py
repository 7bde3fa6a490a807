"""The C library in c/, and what binds it to Python. Start at c/frame.h."""
