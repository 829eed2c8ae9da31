"""Checking, hashing and cutting the ensemble, and the choice of frequencies."""
