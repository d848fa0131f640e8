"""The signal processing that every method needs: noise, peaks, phase, regions and the pencil."""
