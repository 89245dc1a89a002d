"""The script of a small process that ends the running programs if `run` is killed before it can do so.

Each program has a process group of its own, so it would otherwise go on with no time-out, beside the copy
of itself that the next `run` starts. It reads each one's id, minus that once it has ended, and at last 0.
"""

import sys

if __name__ == "__main__":
    pids: set[int] = set()
    for number in map(int, sys.stdin):  # which ends when `run` does, however that comes about
        if not number:
            sys.exit()
        pids = pids | {number} if number > 0 else pids - {-number}
    sys.path[:] = sys.argv[2:]  # only now, since the package is large beside this script
    from rl_asktell._execution.trees import end_trees

    end_trees(pids, sys.argv[1], grace=0)
