"""From a task to its attempts: one `attempt`, one `climb`, and the ladders that it climbs."""
