"""Runs every script in this folder, or those whose names contain one of the given words."""

import subprocess
import sys
import time
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
SHARED = ("attractors", "figures", "planes", "run_all")


def main(words: list[str], folder: Path = FOLDER) -> int:
    known = [path for path in sorted(folder.glob("*.py")) if path.stem not in SHARED]
    scripts = [path for path in known if not words or any(word in path.name for word in words)]
    if not scripts:
        print(f"No script matches. Choose from: {', '.join(path.stem for path in known)}.", file=sys.stderr)
        return 2
    failed, began = [], time.monotonic()
    for number, path in enumerate(scripts, 1):
        print(f"\n[{number}/{len(scripts)}, {time.monotonic() - began:.0f} s so far] {path.name}", flush=True)
        if subprocess.run([sys.executable, "-u", path], check=False).returncode:
            failed.append(path.name)
    print(f"\n{len(scripts) - len(failed)} of {len(scripts)} scripts succeeded in {time.monotonic() - began:.0f} s.")
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
