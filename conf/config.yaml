defaults:
  - _self_
  - system: sobol
  - size: medium
  - size@train_size: small
  - sparsity: "75"  # per cent of the free nodes with no sensor; any number will do
  - placement: even
  - noise: snr25
  - spoil: none
  - optimizer: adamw
  - scheduler: cooling
  - callbacks: null
  - law: local
  - loss: null
  - filter: piggo
  - model: piggo
  - ablation: null
  - logger: wandb
  - launcher: null
  - sweeps: null

train_sparsity: ${sparsity}
train_structures: 1  # simulated structures to train on, of different sizes
seed: 0

unknown_loads: false  # true: the forces are not measured
train_unknown_loads: ${unknown_loads}
faults:  # of the online record
  missing: 0.0  # share of the values
  spikes: 0.0  # likewise
  offset: 0.0  # standard deviation of each channel's offset, over its RMS

gates: false  # true: each edge has its own share of the law
substeps: null  # null: from the structure's highest frequency
solver: verlet
engine: auto

# Each part is built from its _target_, and is given the keys that its signature names (docs/extending.md).
model:
  _target_: piggo.estimate  # PiGGO's filter, with `law` and `filter`
law:
  _target_: piggo.laws.${.name}
loss:
  _target_: piggo.losses.${train.loss}
trainer:  # any argument of Lightning's Trainer may be added
  _target_: pytorch_lightning.Trainer
  max_epochs: ${train.epochs}
  accelerator: ${accelerator}
callbacks: {}

train:  # each law sets its own method and epochs
  _target_: piggo.experiment.methods.${.method}
  # innovations: Gauss-Newton steps, for the local law. filter: descent on the filter's predictions. rollout: open loop
  method: rollout
  epochs: 40  # at most
  held_out: 0.0  # share of each record, at its end, for validation alone; in descent it chooses the epoch to keep
  fit_stiffness: true
  shrink: true  # innovations: let the evidence remove unneeded parts of the law
  guard: true  # innovations: if the fit does not explain the record, keep only a law that holds up on its later part
  memory: true  # innovations: give the law hysteresis, if the evidence asks for it
  effort: 1.0  # innovations: a factor on the budget of the search for a better law, which is about a minute
  loss: force_balance_nll  # rollout, filter: or force_balance, observation; for filter also innovations
  learn_noise: false  # rollout
  learning_rate: 0.003  # rollout, filter
  growth: 0.5  # rollout: share of the epochs over which the horizon grows to the whole record
  cooling: 0.0  # rollout, filter: share of the epochs, at the end, over which the learning rate falls to zero
  weight_decay: 0.0  # rollout, filter: AdamW's
  patience: 40  # rollout, filter: epochs without improvement before stopping
  batch_size: 1  # filter: records, or stretches of long ones, in each epoch's step

name: runs  # the folder of this run or sweep, inside output_root
output_root: outputs
model_store: ${output_root}/models
rerun: false  # true: run a finished job again
accelerator: cpu  # or gpu, auto
progress: true
save:
  estimates: true
  figures: true

hydra:
  run:
    dir: ${output_root}/${name}/${piggo_job:}
  sweep:
    dir: ${output_root}/${name}
    subdir: ${piggo_job:}
  job:
    name: job
    chdir: false
  job_logging:
    formatters:
      simple:
        format: "[%(asctime)s] %(message)s"
        datefmt: "%H:%M:%S"
  callbacks:
    plan:
      _target_: piggo.experiment.sweep.PlanJobs
