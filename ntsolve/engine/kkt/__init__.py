"""The Newton system: `system` factors and solves it, and everything else here serves that."""
