"""Quantised graph neural networks for muon pT, from training to FPGA firmware."""

__version__ = "1.0.0"
