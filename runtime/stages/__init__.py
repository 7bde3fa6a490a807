"""The stages that vary in time."""
