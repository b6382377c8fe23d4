"""Making StationXML from a table of sites, recording changes in it, and checking it."""
