from distdf.exp.store.plots import figure_file


def test_a_name_that_the_usual_font_lacks_is_drawn_in_another(tmp_path):
    """Matplotlib's STIX has the kana の. Without it, の and ぬ would be the same box."""
    for name in "のぬ":
        with figure_file(tmp_path / f"{ord(name)}.png", 1, 1) as figure:
            figure.suptitle(name)
    first, second = (path.read_bytes() for path in tmp_path.iterdir())
    assert first != second
