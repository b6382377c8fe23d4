"""Reading, decoding and verifying files in the digitizers' own formats."""
