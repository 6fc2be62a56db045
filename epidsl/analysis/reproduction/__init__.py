"""Reproduction numbers: R0, its thresholds and elasticities, Rt and R*."""
