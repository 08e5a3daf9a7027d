"""The physics: matrices, power flow, OPF, prices, distribution factors and tracing."""
