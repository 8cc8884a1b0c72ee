"""Objects modelled in code. Each `build` returns the parts that `synth` renders."""
