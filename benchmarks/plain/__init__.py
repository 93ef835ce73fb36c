"""A baseline that trains the way the code published with DistDF does, and uses none of our packages.

It reads with pandas, loads single windows through a DataLoader, forms dense covariances, takes no shortcut in
the models, uses PyTorch's own dropout and Adam, and tests one window at a time. It is spared the rest of that
code's work: it draws no plots, writes no files, and imports only NumPy, pandas and PyTorch.
"""
