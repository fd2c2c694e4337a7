"""What a primitive is made of: pubs, options, settings, batches and jobs."""
