// prelude.h has what the kernels need of this header.
