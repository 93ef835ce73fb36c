"""The test pass and its observers; recording and summing up a run."""
