"""Linear systems and linear programmes."""
