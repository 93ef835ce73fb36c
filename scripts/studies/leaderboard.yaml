# The leaderboard
# Each model's preset, at look-back 96. There are five seeds where a run takes under a minute of one core, and one elsewhere.
# Ridge draws nothing at random. PhaseMLP is trained once, at horizon 720, and cut short for the others.
flags: {data: [ETTh1, ETTh2, ETTm1, Weather], seq_len: 96, pred_len: [96, 192, 336, 720], loss: DF, seed: [1, 2, 3, 4, 5]}
grids:
  - {model: Ridge, seed: 1}
  - {model: PhaseMLP, loss: DualMAE, pred_len: 720, test_horizons: [96, 192, 336]}
  - {model: DLinear}
  - {model: [SparseTSF, CycleNet], data: [ETTh1, ETTh2, ETTm1]}
  - {model: [SparseTSF, CycleNet], data: Weather, seed: 1}
  - {model: TimeEmb, loss: FreDF, data: [ETTh1, ETTh2]}
  - {model: TQNet, data: [ETTh1, ETTh2]}
  - {model: TimeEmb, loss: FreDF, data: [ETTm1, Weather], seed: 1}
  - {model: TQNet, data: [ETTm1, Weather], seed: 1}
