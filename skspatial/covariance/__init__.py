"""Sites, correlation functions, knots, and the solvers that factorise a covariance. Internal."""
