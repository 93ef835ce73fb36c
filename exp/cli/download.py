"""`run.py download`: fetch benchmark data sets."""

from distdf.data_provider import CATALOGUE, download
from distdf.data_provider.catalogue import canonical_name
from distdf.exp.settings.flags import Parser


def main(arguments: list[str]) -> int:
    parser = Parser(
        prog="run.py download",
        description="Fetch benchmark data sets and verify them. $DISTDF_MIRROR replaces the address.",
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(CATALOGUE)} (default: all)")
    parser.add_argument("--data", nargs="+", default=[], metavar="NAME", help="the same, as a flag")
    parser.add_argument("--dataset_dir", help="where they go (default: $DISTDF_DATA, or dataset/)")
    flags = parser.read(arguments)
    names = [name for words in flags["names"] + flags["data"] for name in words.split(",") if name != "all"]
    for name in [canonical_name(name) for name in names] or CATALOGUE:
        print(download(name, flags["dataset_dir"]))
    return 0
