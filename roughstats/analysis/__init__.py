"""What needs several of the lower layers: forecasts, calibration and model comparison."""
