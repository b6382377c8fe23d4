"""The CD-1.1 frame format (IDC 3.4.3), as stations send it. See docs/reference/protocols.md."""
