"""Install csem into .venv and run it on an example: python3 ci/run_example.py [OPTION ...]"""

import sys

from environment import prepare, run

EXAMPLE = ["gt", "examples/vocabulary.csv", "--id", "id", "--bootstrap", "item", "--seed", "1"]

if __name__ == "__main__":
    run(prepare(), "-m", "csem", *EXAMPLE, *sys.argv[1:])
