"""Runs that fail: how they show, where they gather, and when to stop."""
