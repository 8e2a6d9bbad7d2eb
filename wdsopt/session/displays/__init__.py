"""What results are made of: a state as text, tables and figures, for any view to draw. Internal."""
