"""Bridges from other libraries. Each imports its library when used."""
