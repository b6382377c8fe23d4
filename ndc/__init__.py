"""What a data centre does with frames: verify, store, archive, detect and forward."""
