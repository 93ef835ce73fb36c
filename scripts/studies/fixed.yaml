# PhaseMLP with fixed constants
# As on the leaderboard, but nothing is set on folds: a weak pull for all data, no weekly or yearly profile, and no squared error.
flags: {model: PhaseMLP, loss: DualMAE, adapt: 0, squared_weight: 0, seq_len: 96, seed: [1, 2, 3, 4, 5]}
grids:
  - {data: [ETTh1, ETTh2, ETTm1, ETTm2, Weather, Exchange], pred_len: 720, test_horizons: [96, 192, 336]}
  - {data: ILI, seq_len: 36, pred_len: 60, test_horizons: [24, 36, 48]}
  - {data: [Victoria, Turbine, Valencia], pred_len: 192, seed: 1}
