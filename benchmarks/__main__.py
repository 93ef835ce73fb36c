"""Run the named benchmarks, or all of them. Each also runs alone, with more flags: -m benchmarks.NAME -h."""

import argparse
import ast
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
NOT_BENCHMARKS = {"stand_ins"}


def find_benchmarks() -> dict[str, str]:
    """The source of each benchmark. None is imported: some need optional packages."""
    sources = {path.stem: path.read_text(encoding="utf-8") for path in sorted(FOLDER.glob("[a-z]*.py"))}
    return {name: source for name, source in sources.items() if name not in NOT_BENCHMARKS}


def main(arguments: list[str]) -> int:
    sources = find_benchmarks()
    summaries = {
        name: (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]
        for name, source in sources.items()
    }
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="\n".join(f"{name:15} {summary}" for name, summary in summaries.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="from the list below")
    parser.add_argument("--quick", action="store_true", help="small sizes, in the benchmarks that have them")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in sources]:
        parser.error(f"there is no benchmark {unknown[0]!r}. Choose from {', '.join(sources)}.")

    failed = []
    for name in options.names or sources:
        print(f"\n## {name}\n\n{summaries[name]}\n", flush=True)
        quick = ["--quick"] if options.quick and '"--quick"' in sources[name] else []
        # A process each, so that none inherits another's heap or thread settings.
        if subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *quick], cwd=FOLDER.parent):
            failed.append(name)
    if failed:
        print(f"Did not finish: {', '.join(failed)}.", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
