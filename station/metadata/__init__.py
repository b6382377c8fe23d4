"""What is known about an array's sensors: their geometry, StationXML, and the built-in arrays."""
