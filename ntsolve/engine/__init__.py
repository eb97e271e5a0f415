"""The solver: presolve, cones, the Newton system and the methods. It prints nothing."""
