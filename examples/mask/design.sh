#!/bin/sh
# Choose the capacitors of mask.cir so that its gain lies within a mask at each of corners.csv, with ngspice.
# The run file and the best circuits (in mask/) go to the current folder. Interrupt it whenever you like,
# and start it again.
set -eu
here=$(dirname "$0")

# Within 1 dB up to 1 kHz, and 34 dB down from 2.5 kHz. With no objective, the value is the narrowest margin.
[ -e mask.json ] || rl-asktell init mask.json --seed 1 --cases "$here/corners.csv" \
    --param c1=1:300:log --param c2=1:300:log --param c3=1:300:log --param c4=1:300:log \
    --no-objective --constraint 'passband>=-1' --constraint 'passband<=1' --constraint 'stopband<=-34'

rl-asktell run mask.json --workers 4 --target 0.1 --budget 100 --template "$here/mask.cir" --output-table - \
    --workdir 'mask/{id}' --keep failed,best -- ngspice -n -b mask.cir
