# DF, with as many trials
# The control of the study `objectives`. DF has no γ, so its three trials go to the learning rate: 0.002, 0.0007 and 0.006.
flags:
  data: [ETTh1, ETTh2, Weather, Victoria, Turbine, Valencia]
  loss: DF
  seed: [1, 2, 3]
  seq_len: 96
  pred_len: 96
  preset: 0
  learning_rate: 0.002
  lradj: warm_cosine
  epoch_steps: 300
  train_epochs: 5
  patience: 5
grids:
  - {model: DLinear}
  - {model: iTransformer, d_model: 64, d_ff: 64, e_layers: 1, n_heads: 4}
