// Runs the firmware on a CPU: {{ words }} floats in for each track, its pT out as a double, both in binary.
#include <cstdio>

#include "firmware/{{ top }}.cpp"

int main() {
{% if namespace %}
    using namespace {{ namespace }};
{% endif %}
    float track[{{ words }}];
    while (std::fread(track, sizeof track, 1, stdin)) {
        input_t words[{{ words }}];
        for (int i = 0; i < {{ words }}; i++)
            words[i] = track[i];
        result_t pt[1];
        {{ top }}(words, pt);
        const double gev = pt[0].to_double();
        std::fwrite(&gev, sizeof gev, 1, stdout);
    }
}
