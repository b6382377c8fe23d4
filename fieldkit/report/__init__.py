"""The site report: every check's verdict on one self-contained page."""
