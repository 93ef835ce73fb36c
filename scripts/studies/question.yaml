# Does DistDF help the fast models?
# Each model's preset, but PhaseMLP sets nothing on folds. γ is the best of three values on the validation split of seed 1.
flags: {data: [ETTh1, ETTh2, ETTm1, Weather], seq_len: 96, pred_len: 96, loss: [DF, DistDF], seed: [1, 2, 3, 4, 5]}
grids:
  - {model: DLinear}
  - {model: [SparseTSF, CycleNet], data: [ETTh1, ETTh2, ETTm1]}
  - {model: [SparseTSF, CycleNet], data: Weather, seed: [1, 2, 3]}
  - {model: TimeEmb, seed: [1, 2, 3]}
  - {model: PhaseMLP, adapt: 0, seed: [1, 2, 3]}
