"""From a file as people save it to records: numeric channels in time order, with their holes still open."""
