"""Run the benchmarks: `python -m benchmarks [TOPIC ...]`. The long ones run only when named."""

import os
import platform
import subprocess
import sys

TOPICS = (
    "headsets",
    "saccades",
    "cleaning",
    "bursts",
    "detection",
    "neurofeedback",
    "maxwell",
    "offline",
    "latency",
    "cost",
    "full_speed",
    "start",
)
LONG = ("soak", "endurance")


def main(topics: list[str]) -> int:
    if unknown := [topic for topic in topics if topic not in TOPICS + LONG]:
        sys.exit(f"No benchmark is called {unknown[0]!r}; choose from {', '.join(TOPICS + LONG)}.")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    sys.stdout.flush()
    # Each in a process of its own, so that none inherits another's caches, threads or memory.
    runs = [subprocess.run([sys.executable, "-m", f"benchmarks.{t}"]) for t in topics or TOPICS]
    return int(any(run.returncode for run in runs))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
