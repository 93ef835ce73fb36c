"""Time without a table: steps, grids of opening hours, and calendar marks."""
