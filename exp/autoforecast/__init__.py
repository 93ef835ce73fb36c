"""`forecast`: back-test several candidates on a file, combine them, and forecast."""
