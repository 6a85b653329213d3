"""The paper's searches: CMA-ES on the whole genome, and its genetic algorithm."""
