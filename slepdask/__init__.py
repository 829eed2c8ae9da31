"""Analytic continuation of whole quantum Monte Carlo ensembles."""
