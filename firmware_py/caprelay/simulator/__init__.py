"""Private: banks on a bus, with failures, disturbances and imperfect instruments, and models of chips."""
