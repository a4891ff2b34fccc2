"""Abaqus and CalculiX decks as problems: their materials, supports, loads and steps."""
