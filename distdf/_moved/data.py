"""What has moved in `data_provider`."""

MOVED: dict[str, tuple[str, ...]] = {}
