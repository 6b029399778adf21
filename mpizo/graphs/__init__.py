"""Graphs, their weights and their files."""
