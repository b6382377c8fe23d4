"""The station's service: frame assembly, the frame store and the control socket."""
