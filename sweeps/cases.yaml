# @package _global_
# Every model on every case in a folder: sweeps=cases cases=FOLDER
defaults:
  - override /system: measured
  - override /launcher: joblib
name: cases
cases: null
save:
  estimates: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: interpolation,expansion,kalman,nominal,piggo,gnode,gekf,blackbox
      system.case: ${piggo_cases:${cases}}
