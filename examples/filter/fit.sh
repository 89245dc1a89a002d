#!/bin/sh
# Fit the capacitors of filter.cir to the gain in measured.csv, with ngspice. The run file, the plot and the
# best circuit (in runs/) go to the current folder. Interrupt it whenever you like, and start it again.
set -eu
here=$(dirname "$0")

# The two stages give the same gain in either order, so the rule settles which comes first.
[ -e filter.json ] || rl-asktell init filter.json --seed 1 \
    --param c1=1e-9:1e-7:log --param c2=1e-9:1e-7:log --param c3=1e-9:1e-7:log --param c4=1e-9:1e-7:log \
    --rule 'c1/c2 <= c3/c4' --residual gain --data "$here/measured.csv"

# ngspice prints a table of index, frequency and gain.
rl-asktell run filter.json --workers 4 --budget 200 --timeout 60 --output 'gain:all=^\d+\s+\S+\s+(\S+)' \
    --template "$here/filter.cir" --workdir 'runs/{id}' --keep failed,best \
    -- ngspice -n -b filter.cir

rl-asktell plot filter.json --kind fit -o filter.png
