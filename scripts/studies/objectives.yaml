# Every objective, with equal trials
# Each starts from its defaults. γ is the best of three on the validation split of seed 1: the default, 0.02 and 0.4.
# Both models train for 1,500 steps, and iTransformer is narrow. Soft-DTW and DILATE keep to the hourly sets.
flags:
  data: [ETTh1, ETTh2, Weather, Victoria, Turbine, Valencia]
  loss: [MAE, Huber, DistDF, FreDF, Time-o1, Koopman, DBLoss, PSLoss, DualMAE, QDF, KMB-DF, OLMA, TILDE-Q, Quantile]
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
  - {model: DLinear, loss: [Soft-DTW, DILATE], data: [ETTh1, ETTh2]}
  - {model: iTransformer, d_model: 64, d_ff: 64, e_layers: 1, n_heads: 4, loss: [Soft-DTW, DILATE], data: [ETTh1, ETTh2]}
