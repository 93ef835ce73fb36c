"""From the records of a user's file to a table with one row for each step of its clock."""
