"""The monthly report on each station: its figures, and their forms as text, CSV and HTML."""
