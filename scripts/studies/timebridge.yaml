# TimeBridge on Weather
# The published settings and seed, but 5 epochs where they allow 100 with a patience of 15. The rate halves each
# epoch, so these five hold 97% of its sum.
flags: {model: TimeBridge, data: Weather, pred_len: 96, loss: [DF, DistDF], train_epochs: 5}
