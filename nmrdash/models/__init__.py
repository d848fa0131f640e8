"""Line shapes, temporal models, presets and simulation."""
