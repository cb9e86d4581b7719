`timescale 1 ns / 1 ps

// A track on every clock; its pT {{ cycles }} clocks later. README.md gives the formats.
module {{ top }} (
    input clk,
    input [{{ words * word.bits - 1 }}:0] words,
    output [{{ pt.bits - 1 }}:0] pt
);
    wire [{{ result.bits - 1 }}:0] result;

    {{ core }} core (
        .clk(clk),
        .model_inp({
{% for position in read | reverse %}
            words[{{ position * word.bits }} +: {{ word.bits }}]{{ "" if loop.last else "," }}
{% endfor %}
        }),
        .model_out(result)
    );

    assign pt = {{ "$signed(result)" if result.signed else "result" }} << {{ pt.fraction - result.fraction }};
endmodule
