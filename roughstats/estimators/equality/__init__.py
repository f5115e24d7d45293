"""Tests of whether the Hurst exponent H is the same in two series, through time, or across a panel."""
