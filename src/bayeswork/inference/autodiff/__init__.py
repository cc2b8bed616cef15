"""The log density and its gradient, without compiling a PyTensor graph."""
