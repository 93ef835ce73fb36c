"""The results page, written from the studies' runs."""
