"""The talker's response and the noise, from recordings."""
