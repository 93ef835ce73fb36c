# TimeBridge on Weather
# The published settings and seed.
flags: {model: TimeBridge, data: Weather, pred_len: 96, loss: [DF, DistDF]}
