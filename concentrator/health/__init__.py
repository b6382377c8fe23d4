"""Each site's condition: gathered from its digitizer, its samples and its inputs, and sent on."""
