"""Taking data that was carried to the NDC into its stores, with the service running or stopped."""
