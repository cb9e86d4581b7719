// The model as CMSSW's hls4mlEmulator::ModelLoader loads it.
#include <algorithm>
#include <any>

#include "emulator.h"

#include "NN/{{ top }}.h"

namespace {{ namespace }} {

class Emulator : public hls4mlEmulator::Model {
  public:
    // Holds an input_t* to {{ words }} words.
    void prepare_input(std::any input) override { std::copy_n(std::any_cast<input_t *>(input), {{ words }}, words_); }

    void predict() override { {{ top }}(words_, pt_); }

    // Holds a result_t* to one pT, in GeV.
    void read_result(std::any result) override { *std::any_cast<result_t *>(result) = pt_[0]; }

  private:
    input_t words_[{{ words }}];
    result_t pt_[1];
};

} // namespace {{ namespace }}

extern "C" hls4mlEmulator::Model *create_model() { return new {{ namespace }}::Emulator; }

extern "C" void destroy_model(hls4mlEmulator::Model *model) { delete model; }
