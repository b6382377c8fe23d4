"""The tasks that read the frame stores, and the processes that run them."""
