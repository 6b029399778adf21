"""Decentralised, gradient-free minimisation of noisy functions."""
