"""What has moved in `data_provider`."""

_ROOMS = {
    "clocks": ("steps", "grid", "marks"),
    "tables": ("layout", "table", "writing"),
    "preparing": ("holes", "inspection", "building"),
    "sources": ("loading", "recognising", "cache", "downloads", "demo"),
    "continuing": ("future", "latest"),
    "batching": ("partition", "scales", "splits", "windows"),
}

MOVED: dict[str, tuple[str, ...]] = {
    f"distdf.data_provider.{module}": (f"distdf.data_provider.{room}.{module}",)
    for room, modules in _ROOMS.items()
    for module in modules
}
