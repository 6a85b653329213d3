"""The search methods: the default one, the published CMA-ES and the genetic algorithm."""
