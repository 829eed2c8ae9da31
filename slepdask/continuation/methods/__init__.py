"""One module for each method, and their average."""
