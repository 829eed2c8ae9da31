"""Whether a store is this job's, and what is left to do in it."""
