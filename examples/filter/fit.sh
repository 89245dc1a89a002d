#!/bin/sh
# Fit the capacitors of filter.cir with ngspice. The run file, the plot and the best circuit (in runs/) go
# to the current folder. Interrupt it whenever you like, and start it again to carry on.
set -eu

[ -e filter.json ] || rl-asktell init filter.json --strategy adaptive --seed 1 --objective misfit \
    --param c1=1e-9:1e-7:log --param c2=1e-9:1e-7:log \
    --param c3=1e-9:1e-7:log --param c4=1e-9:1e-7:log

rl-asktell run filter.json --workers 4 --budget 1000 --target 0.01 --timeout 60 \
    --template "$(dirname "$0")/filter.cir" --workdir 'runs/{id}' --keep failed,best \
    -- ngspice -n -b filter.cir

rl-asktell plot filter.json -o filter.png
