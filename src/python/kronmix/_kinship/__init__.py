"""Relationships among labelled individuals, which both models and genome scans take."""
