"""Traced: small algebra, batching, devices and clusters."""
