"""Running a job over a corpus's shards: workers, the work folder, and resuming."""
