"""The CD-1.1 frame format (IDC 3.4.3), as real stations send it. See docs/protocols.md."""
