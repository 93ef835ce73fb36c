# Every objective at its defaults, with DLinear
# Time-Series-Library's settings, and the seasonal naive forecast that each should beat.
flags: {data: ETTh1, pred_len: 96, seed: 1}
grids:
  - {model: DLinear, learning_rate: 0.0001, loss: [DF, MAE, Huber, DistDF, FreDF, Time-o1, Koopman, Soft-DTW, DILATE, DBLoss, PSLoss]}
  - {model: DLinear, learning_rate: 0.0001, loss: DistDF, discrepancy: [bures, emd, mmd_linear, mmd_rbf, kl]}
  - {model: SeasonalNaive}
