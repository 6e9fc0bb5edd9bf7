"""What the user describes: frozen, and validated once."""
