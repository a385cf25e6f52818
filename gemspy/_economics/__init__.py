"""Health economics: discounted costs and QALYs, and the decisions that rest on them."""
