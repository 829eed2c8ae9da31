"""The continuation of an ensemble: the public calls, the steps, and their graph."""
