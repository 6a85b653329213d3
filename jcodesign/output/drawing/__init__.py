"""What the report and the viewer both draw: scenery, key frames and a viewpoint."""
