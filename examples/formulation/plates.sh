#!/bin/sh
# Find the mixture that dissolves most of a drug, in four plates of 24 wells. Run it in an empty folder.
set -e
here=$(dirname "$0")

# The pipettes dose whole percents, which add up to 100, and a well takes two of the three solvents at most.
rl-asktell init plates.json --noisy --seed 1 \
    --param water=20:90:int --param ethanol=0:60:int --param glycol=0:60:int --param glycerol=0:60:int \
    --rule 'water + ethanol + glycol + glycerol == 100' \
    --rule 'count_nonzero(ethanol, glycol, glycerol) <= 2' \
    --choice surfactant=none,polysorbate --ordinal dose=0.1,0.2,0.5,1,2:log \
    --when "dose: surfactant != 'none'" \
    --param heat=20:50:step=5 --param humidity=20:80 \
    --objective solubility:max --constraint 'viscosity <= 6'

# A plate has one temperature, which the search chooses. The day's humidity is what it is.
for humidity in 35 62 48 55; do
    rl-asktell ask plates.json -n 24 --same heat --fix humidity=$humidity >plate.csv
    python3 "$here/lab.py" <plate.csv >results.csv
    rl-asktell tell plates.json results.csv
done

rl-asktell status plates.json --fix humidity=50
