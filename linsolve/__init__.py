"""Sparse KKT systems."""
