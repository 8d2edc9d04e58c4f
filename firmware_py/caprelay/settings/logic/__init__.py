"""The tables of user logic, and the compiler that checks their expressions."""
