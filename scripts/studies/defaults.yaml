# Every objective at its defaults, with DLinear
# DLinear's published settings, and the seasonal naive forecast that each should beat.
flags: {data: ETTh1, pred_len: 96, seed: 1}
grids:
  - {model: DLinear, loss: [DF, MAE, Huber, DistDF, FreDF, Time-o1, Koopman, Soft-DTW, DILATE, DBLoss, PSLoss]}
  - {model: DLinear, loss: DistDF, discrepancy: [bures, emd, mmd_linear, mmd_rbf, kl]}
  - {model: SeasonalNaive}
