"""Recordings in and clean speech out, with hindsight and no design. Start at recording.py."""
