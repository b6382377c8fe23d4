"""What an NDC and a station of ours say in command frames. docs/reference/link.md has the form."""
