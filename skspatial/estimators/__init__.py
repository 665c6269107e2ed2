"""The scikit-learn surface: arguments, the columns of X, and fitted attributes. Import these from `skspatial`."""
