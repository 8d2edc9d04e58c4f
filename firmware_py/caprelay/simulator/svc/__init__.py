"""A whole static var compensator in the simulator."""
