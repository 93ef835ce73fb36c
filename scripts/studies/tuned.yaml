# Four objectives with tuned weights
# Each model keeps its published MSE settings. For each objective, data set and horizon, γ is the best of
# three values on the validation split of seed 1. FreDF with iTransformer starts from its own published settings.
# DLinear has Time-Series-Library's learning rate, 0.0001.
flags: {data: [ETTh1, ETTh2], pred_len: [96, 192, 336, 720]}
grids:
  - {model: DLinear, learning_rate: 0.0001, seed: [1, 2, 3, 4, 5], loss: [DF, DistDF, FreDF, Time-o1]}
  - {model: TQNet, seed: [1, 2, 3, 4, 5], loss: [DF, DistDF, FreDF, Time-o1]}
  - {model: iTransformer, seed: [1, 2, 3], loss: [DF, DistDF, FreDF, Time-o1]}
