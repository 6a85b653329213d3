"""Playback in MuJoCo's window, and video."""
