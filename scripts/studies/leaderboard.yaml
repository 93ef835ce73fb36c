# The leaderboard
# Each model's preset, at look-back 96, or 36 on ILI. There are five seeds where a run takes under a minute of one core, and one elsewhere.
# Naive and Ridge draw nothing at random. PhaseMLP is trained once, at the longest horizon, and cut short for the others.
# Victoria, Turbine and Valencia have horizon 192 alone, and the study `rivals` has their other models.
flags: {data: [ETTh1, ETTh2, ETTm1, ETTm2, Weather, Exchange], seq_len: 96, pred_len: [96, 192, 336, 720], loss: DF, seed: [1, 2, 3, 4, 5]}
grids:
  - {model: [Naive, Ridge], seed: 1}
  - {model: PhaseMLP, loss: DualMAE, pred_len: 720, test_horizons: [96, 192, 336]}
  - {model: DLinear}
  - {model: [SparseTSF, CycleNet], data: [ETTh1, ETTh2, ETTm1, ETTm2, Exchange]}
  - {model: [SparseTSF, CycleNet], data: Weather, seed: 1}
  - {model: TimeEmb, loss: FreDF, data: [ETTh1, ETTh2]}
  - {model: TQNet, data: [ETTh1, ETTh2]}
  - {model: TimeEmb, loss: FreDF, data: [ETTm1, ETTm2, Weather], seed: 1}
  - {model: TQNet, data: [ETTm1, ETTm2, Weather], seed: 1}
  - {model: [Naive, Ridge], data: ILI, seq_len: 36, pred_len: [24, 36, 48, 60], seed: 1}
  - {model: PhaseMLP, loss: DualMAE, data: ILI, seq_len: 36, pred_len: 60, test_horizons: [24, 36, 48]}
  - {model: [DLinear, SparseTSF, CycleNet], data: ILI, seq_len: 36, pred_len: [24, 36, 48, 60]}
  - {model: [Naive, Ridge], data: [Victoria, Turbine, Valencia], pred_len: 192, seed: 1}
  - {model: PhaseMLP, loss: DualMAE, data: [Victoria, Turbine, Valencia], pred_len: 192}
