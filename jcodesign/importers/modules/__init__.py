"""Timor module sets and IIT module files as a catalogue."""
