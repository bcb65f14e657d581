"""Private. The read-only web page of a watcher, with its metrics and health."""
