# Every objective and discrepancy, with TQNet
# TQNet's published settings. Nothing is tuned: each objective has its default γ, beside a sweep of DistDF's.
flags: {model: TQNet, data: ETTh1, pred_len: 96, seed: [1, 2, 3]}
grids:
  - loss: [DF, DistDF]
  - {loss: DistDF, discrepancy: [bures, emd, mmd_linear, mmd_rbf, kl]}
  - {loss: DistDF, var_weight: 0}
  - {loss: DistDF, mean_weight: 0}
  - {loss: DistDF, discrepancy: [bound, bures], gamma: [0.01, 0.5]}
  - loss: [MAE, Huber, FreDF, Time-o1, Koopman, Soft-DTW, DILATE, DBLoss, PSLoss]
