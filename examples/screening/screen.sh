#!/bin/sh
# Find the alloy that best resists pitting, among the 150 made-up ones of alloys.csv, in five rounds of four
# specimens. Run it in an empty folder.
set -e
here=$(dirname "$0")

# The first column names the candidates. The search learns from the others, and a rule can use them.
rl-asktell init alloys.json --seed 1 --budget 20 --choice-table alloy="$here/alloys.csv" \
    --rule 'alloy.price <= 6' --objective pitting:max

for round in 1 2 3 4 5; do
    rl-asktell ask alloys.json -n 4 --expected >round$round.csv
    python3 "$here/corrode.py" <round$round.csv | rl-asktell tell alloys.json -
done

# What the model expects of each candidate, tried or not.
rl-asktell predict alloys.json -o predictions.csv
rl-asktell status alloys.json
