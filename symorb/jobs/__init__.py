"""The jobs: each joins the symbolic layer, the generated kernels and the runtime to answer one question."""
