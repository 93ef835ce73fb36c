"""From options to a table: finding or fetching the file, recognising a benchmark set, and the cache."""
