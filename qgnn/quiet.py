"""Importing TensorFlow without its start-up noise."""

import os
import sys
import tempfile


def load_tensorflow() -> None:
    """Import TensorFlow and Keras. What they print while loading is shown only if the import fails."""
    if "keras" in sys.modules:
        return
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ["KERAS_BACKEND"] = "tensorflow"
    sys.stderr.flush()
    # The noise comes from C++, so it is the descriptor that has to move.
    terminal = os.dup(2)
    with tempfile.TemporaryFile() as noise:
        os.dup2(noise.fileno(), 2)
        try:
            import keras  # noqa: F401
            import tensorflow as tf

            tf.get_logger().setLevel("ERROR")
            # The first use of a device and of XLA each print a line too.
            tf.function(tf.negative, jit_compile=True)(0.0)
        except Exception:
            noise.seek(0)
            os.write(terminal, noise.read())
            raise
        finally:
            os.dup2(terminal, 2)
            os.close(terminal)
