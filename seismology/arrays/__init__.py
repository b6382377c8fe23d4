"""Which sensors make an array, when a plane wave reaches each, and f-k analysis."""
