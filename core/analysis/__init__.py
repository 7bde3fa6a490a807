"""What a beamformer does to sound: responses, their peaks, and the figures that judge it."""
