"""Builds the manual's site from the README, docs/, the docstrings and reports/."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
