"""Gradient estimators with their schedules: the paper's four, and Auto."""
