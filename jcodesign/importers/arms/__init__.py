"""An existing arm (URDF, xacro or MJCF) as a catalogue that allows one design."""
