"""Every use of JAX's internals. A new release of JAX may break these, and nothing else."""
