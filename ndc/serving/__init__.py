"""What the NDC offers to people and their programs. All of it is read-only."""
