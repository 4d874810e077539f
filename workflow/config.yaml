# Paths start from the folder that snakemake is run in.
variants:
  coupled: workflow/coupled.ou
  uncoupled: workflow/uncoupled.ou
first_year: 2003
last_year: 2019

# Given to every fit as --data NAME=FILE.
data:
  sulfate: ../shared/other/stations-2002-2023.csv
  plants: ../shared/other/plants-1999-2020.csv
  u: ../shared/sulfate-2011/wind.csv
  v: ../shared/sulfate-2011/wind.csv

program: oumodel
flags: --no-report
results: runs/study
