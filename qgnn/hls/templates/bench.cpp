// Reads a bus of words for each clock, and writes the bits of pT after each rising edge.
#include <cstdint>
#include <cstdio>

#include "verilated.cpp"
#include "verilated_threads.cpp"
#include "Vtop.h"

double sc_time_stamp() { return 0; }

int main() {
    static Vtop top;
    while (std::fread(&top.words, {{ bus_bytes }}, 1, stdin)) {
        top.clk = 0;
        top.eval();
        top.clk = 1;
        top.eval();
        const uint64_t pt = top.pt;
        std::fwrite(&pt, sizeof pt, 1, stdout);
    }
}
