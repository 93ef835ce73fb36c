# PULSE, from its own repository
# Its settings for ETTh1, with the week where people's week shows, and the search of the study `rivals`.
# Run it from this checkout, and give Gemost/PULSE at b264497 as --model_dir.
flags:
  model: scripts/studies/pulse/PULSE.py
  method: scripts/studies/pulse/mixup.py
  waive: time_dim
  seq_len: 96
  pred_len: 192
  seed: 1
  d_model: 16
  dsa: 1
  dsb: 1
  ksize: 5
  patch_size: 24
  rec_lambda: 0
  auxi_lambda: 1
  batch_size: 256
  learning_rate: 0.003
  train_epochs: 30
  patience: 5
grids:
  - {data: Victoria, cycle: 336, inv_len: 336, time_dim: 2}
  - {data: Turbine, cycle: 24, inv_len: 24, time_dim: 1}
  - {data: Valencia, cycle: 168, inv_len: 168, time_dim: 2}
