"""The log density and its gradient, by a tape where it can be, and else by PyTensor."""
