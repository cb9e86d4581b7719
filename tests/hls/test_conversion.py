import hls4ml
import numpy as np
import pytest

from qgnn.hls.plugin.lowering import to_hls4ml


def compiled(model, folder, **options):
    converted = hls4ml.converters.convert_from_keras_model(model, output_dir=str(folder), **options)
    converted.compile()
    return converted


@pytest.mark.parametrize(("seed", "bits"), [(0, 5), pytest.param(1, 16, marks=pytest.mark.slow)])
def test_hls4ml_computes_every_operation_exactly(awkward_program, evaluate, tmp_path, seed, bits):
    program, inputs = awkward_program(seed, bits)
    config = hls4ml.utils.config.create_config(str(tmp_path), backend="Vitis")
    config["HLSConfig"] = {"Model": {"Precision": "fixed<16,6>", "ReuseFactor": 1}}
    converted = to_hls4ml(program, config)
    converted.compile()
    np.testing.assert_array_equal(converted.predict(inputs.astype(float)), evaluate(program, inputs))
