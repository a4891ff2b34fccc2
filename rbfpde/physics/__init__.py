"""Laws and conditions. Nothing here knows a basis."""
