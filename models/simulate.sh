#!/bin/sh
# Draws the observations of every model in this folder again. The other data files are invented inputs.
# It runs `oumodel`, or the program named by $OUMODEL.
set -euf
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
draw gallery/inventory.ou gallery/data/inventory-monitors.csv mixing=6,tau=0.05,factor[Alder]=1,factor[Birch]=0.9,factor[Cedar]=2.2,factor[Elm]=1.1,factor[Hazel]=1,factor[Larch]=0.5,factor[Maple]=1.05,factor[Rowan]=0.95
draw gallery/leak.ou gallery/data/leak-sensors.csv east=62,north=37,strength=400,mixing=15,tau=0.05
draw gallery/years.ou gallery/data/years-gauges.csv mixing=8,share=0.7,tau=0.1,level[2015]=1.2,level[2016]=1.1,level[2017]=1.3,level[2018]=0.9,level[2019]=0.8,level[2020]=0.6
