"""Calibration to options, alone or jointly with a realized history."""
