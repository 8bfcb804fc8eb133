# The job goes on with the best checkpoint. It lies in the model's folder, unless you give a dirpath.
model_checkpoint:
  _target_: pytorch_lightning.callbacks.ModelCheckpoint
  monitor: val/loss
