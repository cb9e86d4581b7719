// The test bench of C simulation and co-simulation. It fails on one pT that differs from Keras's.
#include <fstream>
#include <iostream>

#include "firmware/{{ top }}.h"

int main() {
    std::ifstream tracks("tb_data/tb_input_features.dat"), answers("tb_data/tb_output_predictions.dat");
    long checked = 0, mismatches = 0;
    for (double expected; answers >> expected; checked++) {
        input_t words[{{ words }}];
        for (int i = 0; i < {{ words }}; i++) {
            float word = 0;
            tracks >> word;
            words[i] = word;
        }
        result_t pt[1];
        {{ top }}(words, pt);
        mismatches += !tracks || pt[0].to_double() != expected;
    }
    std::cout << mismatches << " mismatches in " << checked << " tracks" << std::endl;
    return mismatches || !checked;
}
