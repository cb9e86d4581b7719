"""Pipelined Verilog through alkaid, simulated in Verilator and synthesised in Yosys."""
