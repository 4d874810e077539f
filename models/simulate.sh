#!/bin/sh
# Draws the observations of every model in this folder again. The other data files are invented inputs.
# It runs `oumodel`, or the program named by $OUMODEL.
set -eu
models=$(dirname "$0")

draw() {
    "${OUMODEL:-oumodel}" simulate "$models/$1" --out "$models/$2" --at "$3" --seed 1 --force
}

draw sulfate.ou data/sulfate.csv gamma=300,alpha=10,eta=1,beta=4,sigma2=1000
draw demo/model.ou demo/dust.csv mixing=4,speed=1.5,share=0.6,sigma=1
draw gallery/invasion.ou gallery/data/invasion-survey.csv spread=1.5,age=6,east=13,north=8,sigma=0.02
draw gallery/river.ou gallery/data/river-samples.csv dispersion=4,uptake=0.8,sigma=1
draw gallery/stations.ou gallery/data/stations-monitors.csv gamma=200000,beta=60,background=0.5,tau=0.1
draw gallery/lake.ou gallery/data/lake-buoys.csv mixing=0.3,settling=0.08,tau=0.5
draw gallery/regions.ou gallery/data/regions-risk.csv spillover=0.2,sigma=3,baseline=-0.2,effect=0.3
