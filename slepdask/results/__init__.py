"""What is done with a store: derived quantities, figures and tables."""
