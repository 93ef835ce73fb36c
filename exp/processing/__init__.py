"""What `predict` and `forecast` share: their inputs, anomalies, quantiles and output."""
