"""From flags in any dialect to a run's frozen options, and the model that they name."""
