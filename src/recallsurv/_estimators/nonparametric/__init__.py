"""The recall NPMLE and Turnbull's estimator."""
