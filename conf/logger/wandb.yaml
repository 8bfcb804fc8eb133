name: wandb
project: piggo
entity: null
mode: null  # null: online if logged in, else offline
