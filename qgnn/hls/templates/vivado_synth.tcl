read_verilog -sv [glob src/*.v]
synth_design -top {{ top }} -part {{ report.part }} -mode out_of_context
create_clock -period {{ report.clock_ns }} [get_ports clk]
opt_design
report_utilization -file vivado_synth.rpt
report_timing_summary -file vivado_timing.rpt
