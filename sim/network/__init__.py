"""SPITS, ARCES, FINES and HFS together, with regional and teleseismic sources."""
