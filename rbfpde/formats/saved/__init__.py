"""Saved fields."""
