"""Private. The models of machines and controllers: parameters, equations and the integrator."""
