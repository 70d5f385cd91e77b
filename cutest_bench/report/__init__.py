"""Turns result rows into tables, performance profiles and a web page."""
