"""From raw counts to filtered beams, and the recipes that say which beams to form."""
