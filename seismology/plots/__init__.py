"""Pictures of a detection and of a recipe. Only this part needs Matplotlib."""
